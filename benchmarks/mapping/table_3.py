# Stretches that end in a revisit.
STRETCHES = {"kitti-00": slice(0, 700), "campus": slice(280, 660), "avia": slice(0, 314)}


def table_3() -> str:
    rows = []
    for name, scans in STRETCHES.items():
        runs = [drives.recorded(name, scans, **settings) for settings in METHODS.values()]
        reference = close(runs[-1]).poses
        # The error is taken along the first scan's axes, which are roughly level.
        level = invert(reference[0]) @ reference
        errors = (horizontal_error(run.poses, level) for run in runs)
        rows.append([f"`{name}` {scans.start}-{scans.stop - 1}", *errors])
    return table(("Scans", *METHODS), rows)
