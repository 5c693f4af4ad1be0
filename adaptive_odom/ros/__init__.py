"""The ROS 2 front end. `adaptive_odom.ros.node.OdometryNode` is its public part."""
