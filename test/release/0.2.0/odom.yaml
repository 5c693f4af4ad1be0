# The defaults. Copy this for config_file:= or --config, and keep what you change.
/**:
  ros__parameters:
    # Robust kernel: a built-in name or a plugin's
    kernel: "adaptive"
    # Width of a fixed kernel, final width of gnc, or pre-set scale of rko and srko_const (0.0001 to 100 m)
    kernel_scale: 0.1
    # Shape of the fixed barron kernel (-100 to 2)
    kernel_alpha: 0.0
    # Where rko and srko truncate their partition function, in units of their scale (2 to 1000)
    kernel_tau: 10.0
    # Lowest alpha on the grid of rko and srko (-20 to 2)
    kernel_alpha_min: -10.0
    # Spacing of the alpha grid of rko and srko (0.05 to 2)
    kernel_alpha_step: 0.1
    # Spacing and lowest value of srko's c grid, in units of its scale (0.001 to 10)
    kernel_c_step: 0.05
    # Values on srko's c grid (1 to 200)
    kernel_c_count: 40
    # What gnc divides its squared width by per iteration (1.01 to 100)
    kernel_gnc_factor: 1.4
    # Where to compute; auto takes a GPU that passes a self-check and is faster than the CPU (auto, cpu, cuda)
    device: "auto"
    # CPU threads; 0 takes the cores at hand, up to 4 (0 to 64)
    threads: 0
    # Nearer points are ignored (0 to 1000 m)
    min_range: 0.5
    # Farther points are ignored, and the map ends here (1 to 1000 m)
    max_range: 100.0
    # Size that scans are thinned to; 0 follows the data (0 to 10 m)
    voxel_size: 0.0
    # Use point times to undo the motion within a sweep
    deskew: true
    # Name of the cloud's point time field; auto detects it
    time_field: "auto"
    # Unit of the point times (auto, s, ms, us, ns)
    time_unit: "auto"
    # What point times count from: the header stamp, the clock's zero, or any clock with the stamp at that end of the sweep (auto, relative, absolute, sweep_start, sweep_end)
    time_origin: "auto"
    # Scales the number of points that are matched to the map (0.25 to 16)
    effort: 1.0
    # Angle to add to every beam's elevation; auto learns it while driving (auto, or -5 to 5 degrees)
    elevation_offset: "auto"
    # IMU topic; auto takes the LiDAR's own, and none uses no IMU
    imu_topic: "auto"
    # Topic of the wheels' twist; empty uses no wheels
    wheel_topic: ""
    # Turn the frame of the poses so that z is up, by the IMU
    level_frame: false
    # Fields of a .bin row, as in x,y,z,intensity,time:float64, or kitti, nuscenes, boreas or nclt; auto detects them
    bin_format: "auto"
    # Scan topic; empty reads points, or else the only topic with scans
    topic: ""
    # QoS of the scan subscription; auto follows the publisher (auto, reliable, best_effort)
    reliability: "auto"
    # Scans that may wait under overload; 1 takes the newest, more suits bag replay (1 to 100000)
    queue_size: 1
    # Time without scans before the node says so (0.1 to 3600 s)
    silence_timeout: 3.0
    # Fixed frame of the poses
    odom_frame: "odom"
    # Frame that the poses describe; empty means the sensor's
    base_frame: ""
    # Send each pose on /tf
    publish_tf: true
    # Make odom_frame the child on /tf, for a base that has a parent already
    invert_tf: false
    # Most poses in ~/path (1 to 100000)
    path_length: 1000
    # PCD, PLY or LAZ file that ~/save_map writes; empty makes a new name
    map_file: ""
