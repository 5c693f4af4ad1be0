"""The ROS 2 front end. `adaptive_odom.ros.odometry.node.OdometryNode` is its public part."""
