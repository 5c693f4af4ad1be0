"""Raw packets of Ouster and Velodyne sensors, decoded by libraries that are installed as extras."""
