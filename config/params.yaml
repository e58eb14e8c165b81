# Every parameter of the node, at its default. Copy the file and keep what you change.
# `dynamic-ekf-slam run --config` reads it too. "Live" ones can be set while the node runs.
/**:
  ros__parameters:

    # --- Estimator and map
    # The back end: ekf, paper_ekf or one of the graph back ends.
    estimator: "ekf"
    # Map file: loaded at start-up if it exists, written on request.
    map_file: ""
    # Leave the loaded map fixed and only localise in it.
    localization: false
    # ekf: refine the odometry's and the sensors' parameters; false holds them fixed.
    self_calibration: true
    # auto uses an id where there is a usable one, and associates the rest; class reads the id from
    # the class; ignore associates everything; required drops what has none. [auto, class, ignore,
    # required]
    ids: "auto"
    # odometry uses the odometry; free needs none, and assumes a smooth course; fixed is a sensor
    # that stands. [odometry, free, fixed]
    motion: "odometry"
    # Latitude and longitude of the map's origin; empty takes the map's, or the first fix.
    datum: ""
    # Error along each axis of a position from outside that states none (m). [0.001 to 1000]
    position_noise: 1.5
    # The side of a cell of the occupancy grid (m). [0.01 to 10]
    grid_resolution: 0.05
    # Uncertainty of the start (m). [0 to 1000]
    initial_position_std: 0.0001
    # Uncertainty of the start's heading (rad). [0 to 3.2]
    initial_yaw_std: 1.0e-06

    # --- Odometry. The noise applies to samples that bring no covariance of their own.
    # Position error after driving 1 m (m); grows with the root. [0 to 10; live]
    odometry_position_noise: 0.05
    # Heading error after driving 1 m (rad); grows with the root. [0 to 10; live]
    odometry_drift_noise: 0.02
    # Heading error after turning 1 rad (rad); grows with the root. [0 to 10; live]
    odometry_turn_noise: 0.05
    # Position error after turning 1 rad (m); grows with the root. [0 to 10; live]
    odometry_slip_noise: 0.01
    # True distance over reported. [0.1 to 10]
    odometry_distance_gain: 1.0
    # True turn over reported. [0.1 to 10]
    odometry_turn_gain: 1.0
    # True turn less reported, driving forward (rad/m). [-2 to 2]
    odometry_veer: 0.0
    # True turn rate less reported (rad/s). [-2 to 2]
    odometry_yaw_rate_bias: 0.0
    # True position error over that which a sample's covariance states. [0.001 to 1000; live]
    odometry_position_scale: 1.0
    # The same for the heading. [0.001 to 1000; live]
    odometry_heading_scale: 1.0
    # The robot moves this long after the stamp (s). [-2 to 2]
    odometry_delay: 0.0
    # A faster odometry step is a jump (m/s). [0.1 to 1e+06]
    max_speed: 100.0

    # --- Detections. The noise applies to those that bring no covariance of their own.
    # constant uses sensor_noise; range_bearing uses the range and bearing noises. [constant,
    # range_bearing; live]
    sensor_model: "constant"
    # Error along each axis (m). [1e-06 to 100; live]
    sensor_noise: 0.2
    # Range error at zero range (m). [1e-06 to 100; live]
    range_noise: 0.1
    # Its growth with range (m/m). [0 to 1; live]
    range_noise_per_metre: 0.01
    # Bearing error (rad). [1e-06 to 1; live]
    bearing_noise: 0.02
    # Error across the beam, on top of that (m). [0 to 100; live]
    lateral_noise: 0.0
    # Error at a sensor's lowest scores over that at its highest. [0.01 to 100; live]
    score_noise_ratio: 1.0
    # True error over that which a detection's covariance states. [0.001 to 1000; live]
    sensor_scale: 1.0
    # Sightings of a standing thing that together count as one. [1 to 100; live]
    sensor_persistence: 1.0
    # Added to every detection, for a wrong mount (m). [-10 to 10]
    sensor_offset_x: 0.0
    # The same to the left (m). [-10 to 10]
    sensor_offset_y: 0.0
    # Before that, each is turned by this (rad). [-3.2 to 3.2]
    sensor_offset_yaw: 0.0
    # Detections were made this long before their stamp (s). [-1 to 1]
    sensor_delay: 0.0
    # True range less reported, such as a post's radius (m). [-10 to 10]
    sensor_range_offset: 0.0
    # True range over reported. It is never learnt. [0.1 to 10]
    sensor_range_gain: 1.0
    # Time of one turn of a lidar that is not de-skewed; negative if clockwise (s). [-2 to 2]
    sensor_sweep_time: 0.0
    # This section's parameters for single sensors, by their source, as in 'rear:
    # sensor_offset_yaw=0.03 sensor_delay=0.02; camera: sensor_noise=0.05'.
    sensor_parameters: ""
    # Heading error of a box (rad). [1e-06 to 10; live]
    box_yaw_noise: 0.1
    # ekf: error in the way that a tag faces (rad); 0 ignores its facing. [0 to 10; live]
    tag_yaw_noise: 0.1
    # ekf: weigh down, drop or restart what disagrees with the rest. [live]
    reject_outliers: true

    # --- Moving objects
    # Use detections of objects; false ignores them.
    track_objects: true
    # Change of velocity in 1 s (m/s); grows with the root. [1e-06 to 100; live]
    object_acceleration_noise: 0.4
    # Change of yaw rate in 1 s (rad/s); grows with the root. [1e-06 to 100; live]
    object_turn_noise: 0.05
    # Those two by class, as in 'pedestrian=1.5 1.0; car=0.5 0.05'. [live]
    object_class_noise: ""
    # Speed that a new object may have (m/s). [0.001 to 1000; live]
    object_initial_speed_std: 20.0
    # An unseen object coasts this long (s); the default grows for a slow sensor. [0 to 3600; live]
    object_timeout: 2.0
    # A point leaves once its object was seen this long without it (s). [0 to 3600; live]
    point_timeout: 3.0
    # An object that stays slower than this stands still (m/s). [0 to 10; live]
    still_speed: 0.1

    # --- Timing
    # A scan waits at most this long for earlier ones that seem to be missing (s). [0 to 10]
    max_delay: 0.5
    # Odometry that goes back further than this, and stays there, resets (s). [0.1 to 1e+09]
    time_jump: 2.0

    # --- Limits. What exceeds one is dropped and counted.
    # Detections in one scan. [1 to 1e+06]
    max_features_per_scan: 2000
    # Characters in an id. [1 to 1e+06]
    max_id_length: 256
    # Distance of a detection (m). [0.1 to 1e+07]
    max_range: 10000.0
    # ekf: landmarks in the map; the longest unseen are forgotten. 0 keeps all. [0 to 1e+09]
    max_landmarks: 0
    # Live objects. [1 to 100000]
    max_objects: 500
    # Points of one object. New ones displace the longest unseen. [1 to 10000]
    max_points_per_object: 100
    # Scans that wait for odometry. [1 to 1e+06]
    max_queued_scans: 2000
    # Odometry samples kept for late scans. [2 to 1e+07]
    max_queued_odometry: 5000

    # --- Options of the two filters
    # ekf: one covariance for the whole map. The reference; its cost is quadratic.
    dense: false
    # paper_ekf, paper_graph: run the smoothing update.
    paper_smoothing: false
    # paper_ekf, paper_graph: keep past object poses.
    paper_keep_poses: false
    # paper_ekf, paper_graph: add odometry in the world frame, as the experiment does.
    paper_additive_motion: false
    # The paper's Σ_ξ: variance of a feature about the rigid motion (m²). [1e-12 to 1e+06]
    paper_pose_variance: 0.1
    # The paper's Σ_s: variance of a pose's second difference (m², rad²). [1e-12 to 1e+06]
    paper_smoothing_variance: 0.1

    # --- Graph back ends
    # Scans in the window; 0 takes the back end's own. [0 to 1000]
    graph_window: 0
    # Landmarks kept in the window's prior; older ones keep only a marginal. [1 to 100000]
    graph_landmarks: 100
    # Gauss-Newton steps for each scan, at most. [1 to 100]
    graph_iterations: 3
    # Marquardt damping of those steps. [0 to 1e+06]
    graph_damping: 0.0
    # The robust loss on detections. [none, huber, dcs]
    graph_loss: "dcs"
    # The χ² at which that loss sets in; 0 is 14 in a window and 300 in batch. [0 to 1e+09]
    graph_loss_threshold: 0.0

    # --- ROS input, live or from a bag
    # Empty takes it from the odometry's header.
    odom_frame: ""
    # Empty takes it from the odometry's child frame.
    base_frame: ""
    # Detections that score lower are dropped. [0 to 1000; live]
    min_score: 0.0
    # Take each odometry step's noise from the twist covariance.
    use_twist_covariance: false
    # Detections wait this long for their sensor's transform (s). [0 to 600]
    transform_timeout: 5.0
    # Frames on /tf that match one of these patterns are tags; empty takes none.
    tag_frames: "tag*:*"

    # --- ROS node
    # Configure and activate at once; false waits for a manager.
    autostart: true
    # auto is reliable unless a publisher is best-effort. [auto, reliable, best_effort]
    input_reliability: "auto"
    # The topics of several lidars, with spaces between; empty takes ~/scan.
    scan_topics: ""
    # The frame of every output.
    map_frame: "map"
    # Publish map to odom. [live]
    publish_tf: true
    # map to odom is post-dated by this (s). [0 to 10; live]
    transform_tolerance: 0.1
    # Publish a frame for each object. [live]
    publish_object_tf: false
    # Poses in ~/path. [1 to 100000]
    path_length: 1000
    # Least time between two messages on ~/markers or ~/path (s). [0.01 to 60]
    display_period: 0.1
    # Least time between two messages on ~/landmarks (s). [0 to 600]
    map_period: 1.0
    # The size of markers; 0 follows the size of the scene. [0 to 1000; live]
    marker_scale: 0.0
    # Spacing of a predicted path (s). [0.01 to 10; live]
    prediction_step: 0.5
    # Poses in a predicted path. [0 to 100; live]
    prediction_count: 6
