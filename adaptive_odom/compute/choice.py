from adaptive_odom.device_choice import choose_backend  # noqa: F401  (moved: import it from there)
