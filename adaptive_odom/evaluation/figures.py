from adaptive_odom.evaluation.report.figures import draw_overview  # noqa: F401
