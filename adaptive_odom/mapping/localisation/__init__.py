"""Finding and following the sensor in a prior map."""
