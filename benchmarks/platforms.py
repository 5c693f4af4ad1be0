"""The kinds of sequence by which the peers' authors give their advice."""

INDOORS = ("corridor", "swung_hall", "hall")
CARRIED = ("swung_hall", "hall", "avia", "avia-shaken", "campus")  # in the hand, or on a Segway
KITTI = ("kitti-00", "kitti-00-uncorrected", "kitti-00-dense", "kitti-01", "roundabout", "queue")
SWEPT_ON_WHEELS = (
    "street",
    "snow",
    "traffic",
    "fast_start",
    "hard_braking",
    "motorway",
    "motorway_merge",
    "tunnel",
    "beams_16",
    "beams_64",
)
