# In place of slam_toolbox and AMCL, on a robot whose wheel driver sends odom -> base_link on /tf.
# Give it to odom.launch.py as config_file. See docs/nav2.md.
adaptive_odom:
  ros__parameters:
    base_frame: base_link
    odom_frame: odom_lidar  # odom is the wheels'
    publish_tf: false  # base_link has a parent already
    wheel_topic: odom  # they carry the pose through a bare corridor

adaptive_odom_map:
  ros__parameters:
    grid_topic: map  # where Nav2's static layer listens
