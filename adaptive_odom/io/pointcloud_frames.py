from adaptive_odom.io.frames import *  # noqa: F403
