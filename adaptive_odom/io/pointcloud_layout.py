from adaptive_odom.io.pointcloud.layout import *  # noqa: F403
