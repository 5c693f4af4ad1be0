from adaptive_odom.io.bag.writer import *  # noqa: F403
