"""How each hand-made weight is turned off: an expression in the source, and what takes its place.

The product has no such settings. The benchmark builds a copy of it in which they can be chosen.
"""

MATCHING, LINEARISE = "compute/native/matching.h", "compute/native/linearise.h"

# Every occurrence in the file is switched, in this order. A Python file may be named too.
SWITCHES = {
    "edges": (MATCHING, "(axes.length > 4.0f * spanned)", "false"),
    "fitted variance": (
        LINEARISE,
        "(found.variance + squared(weak_noise)) / objective.typical_variance",
        "1.0f",
    ),
    "search radius": (LINEARISE, "is_near & is_matched", "is_matched"),
    "stillness": (MATCHING, "still * maturity(scene, near.scans)", "maturity(scene, near.scans)"),
    "maturity": (MATCHING, "maturity(scene, near.scans)", "1.0f"),
    "back face weight": (MATCHING, "either(behind, BACK_FACE_TRUST, 1.0f)", "1.0f"),
    "pole weight": (LINEARISE, "either(found.pole > 0.0f, POLE_WEIGHT, 1.0f)", "1.0f"),
    "pose variance": (LINEARISE, "pose_variance / squared(scale)", "0.0f"),
    "weak axis noise": (LINEARISE, "objective.weak_noise * found.cell / cell", "0.0f"),
    "tilt removal": (LINEARISE, "squared(dot(slope, way)) < tilt2", "false"),
    "edge-on test": (MATCHING, "is_seen_edge_on(near, axes, seeker.ray)", "false"),
    "strip levelling": (MATCHING, "(axes.width < width)", "false"),
}

# With these off, the kernel alone judges outliers.
REJECTION = (
    "fitted variance",
    "search radius",
    "stillness",
    "maturity",
    "back face weight",
    "pole weight",
)
