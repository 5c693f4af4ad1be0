# In place of slam_toolbox and AMCL, on a robot where robot_localization sends odom -> base_link.
# Give it to odom.launch.py as config_file, and to ekf_node as --params-file. See docs/nav2.md.
adaptive_odom:
  ros__parameters:
    base_frame: base_link
    odom_frame: odom_lidar  # odom is the filter's
    publish_tf: false  # base_link has a parent already
    # No wheel_topic, or the filter would count the wheels twice.

adaptive_odom_map:
  ros__parameters:
    grid_topic: map  # where Nav2's static layer listens

ekf_filter_node:
  ros__parameters:
    frequency: 50.0
    two_d_mode: true
    world_frame: odom  # map -> odom is the map node's
    odom_frame: odom
    base_link_frame: base_link
    # A scan's result comes after wheel samples that are newer.
    smooth_lagged_data: true
    history_length: 1.0

    # Rows: position, orientation, velocity, angular velocity, acceleration. Only velocities are
    # fused, as each pose is in a frame of its own, and the LiDAR's jumps at a reset.
    odom0: wheel/odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    odom1: adaptive_odom/odom
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
