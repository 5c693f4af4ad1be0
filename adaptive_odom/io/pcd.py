from adaptive_odom.io.cloud_file import write_cloud as write_pcd  # noqa: F401
