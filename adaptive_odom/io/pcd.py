from adaptive_odom.io.cloud_file.pcd import *  # noqa: F403
