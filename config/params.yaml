# Every parameter of the node, at its default. Copy the file and keep what you change.
# `dynamic-ekf-slam run --config` reads it too. "Live" ones can be set while the node runs.
# Those that are commented out are not set, and the product then chooses for itself.
/**:
  ros__parameters:

    # --- Estimator and map
    # The back end: ekf, paper_ekf or one of the graph back ends. Use ekf on a robot, and batch for
    # the best result from a recording.
    estimator: "ekf"
    # How a parameter file, or a node's parameters, are read. With 1, a value that equals its
    # default counts as not set. With 2, every value counts as set. [1 to 2]
    parameter_format: 2
    # Map file: loaded at start-up if it exists, written on request by the service ~/save_map. It
    # may also be a CSV survey of landmarks.
    map_file: ""
    # Leave the loaded map fixed and only localise in it.
    localization: false
    # ekf: refine the odometry's and the sensors' parameters; false holds them fixed at the values
    # that you give.
    self_calibration: true
    # auto uses an id where there is a usable one, and associates the rest; class reads the id from
    # the class; ignore associates everything; required drops what has none. This is how the ids of
    # detections are used in data association. [auto, class, ignore, required]
    ids: "auto"
    # How the robot's motion is predicted. odometry uses the odometry; free needs no odometry, and
    # assumes that the velocity changes smoothly; fixed is for a sensor that does not move.
    # [odometry, free, fixed]
    motion: "odometry"
    # Latitude and longitude of the map frame's origin in degrees, as in '48.137 11.575'. If empty,
    # it is taken from the loaded map, or else from the first GNSS fix.
    datum: ""
    # Standard deviation along each axis of a position from outside, such as a GNSS fix, that has no
    # covariance of its own (m). [0.001 to 1000]
    position_noise: 1.5
    # Cell size of the occupancy grid (m). [0.01 to 10]
    grid_resolution: 0.05
    # Uncertainty of the start (m), as the standard deviation of the robot's first position along
    # each axis. [0 to 1000]
    initial_position_std: 0.0001
    # Uncertainty of the start's heading (rad), as a standard deviation. [0 to 3.2]
    initial_yaw_std: 1.0e-06

    # --- Odometry. Errors are standard deviations, for samples without a covariance of their own.
    # Position error after driving 1 m (m); grows with the root of the distance driven, so it
    # doubles after 4 m. [0 to 10; live]
    # odometry_position_noise: 0.05
    # Heading error after driving 1 m (rad); grows with the root of the distance driven, so it
    # doubles after 4 m. [0 to 10; live]
    # odometry_drift_noise: 0.02
    # Heading error after turning 1 rad (rad); grows with the root of the angle turned, so it
    # doubles after 4 rad. [0 to 10; live]
    # odometry_turn_noise: 0.05
    # Position error after turning 1 rad (m); grows with the root of the angle turned, so it doubles
    # after 4 rad. [0 to 10; live]
    odometry_slip_noise: 0.01
    # True distance over reported distance. Each distance from the odometry is multiplied by this.
    # [0.1 to 10]
    odometry_distance_gain: 1.0
    # True turn over reported turn. Each change of heading from the odometry is multiplied by this.
    # [0.1 to 10]
    odometry_turn_gain: 1.0
    # True turn less reported, driving forward (rad/m). It is added to the heading for each metre
    # driven, to correct for unequal wheels. [-2 to 2]
    odometry_veer: 0.0
    # True turn rate less reported (rad/s). It is added to the odometry's yaw rate, to correct for a
    # gyro's bias. [-2 to 2]
    odometry_yaw_rate_bias: 0.0
    # True position error over that which a sample's covariance states. The standard deviation of
    # the position is multiplied by this, for odometry that has its own covariance. [0.001 to 1000;
    # live]
    odometry_position_scale: 1.0
    # The same for the heading: a factor on the standard deviation of the heading that an odometry
    # sample states. [0.001 to 1000; live]
    odometry_heading_scale: 1.0
    # The robot moves this long after the stamp (s) of the odometry that reports the motion. It is
    # positive if the odometry is the commanded velocity, and negative if it is stamped late. [-2 to
    # 2]
    odometry_delay: 0.0
    # A faster odometry step is a jump (m/s), as when the driver restarts. Such a step is replaced
    # by the robot's previous motion. [0.1 to 1e+06]
    max_speed: 100.0

    # --- Detections. Errors are standard deviations, for those without a covariance of their own.
    # constant uses sensor_noise; range_bearing uses the range and bearing noises. This selects the
    # noise model of a detection. [constant, range_bearing; live]
    # sensor_model: "constant"
    # Error along each axis (m) of a detection's position, with sensor_model constant. [1e-06 to
    # 100; live]
    # sensor_noise: 0.2
    # Range error at zero range (m), with sensor_model range_bearing. [1e-06 to 100; live]
    # range_noise: 0.1
    # Its growth with range (m/m): the range error is range_noise plus this times the range. [0 to
    # 1; live]
    # range_noise_per_metre: 0.01
    # Bearing error (rad), with sensor_model range_bearing. [1e-06 to 1; live]
    # bearing_noise: 0.02
    # Error across the beam, on top of that (m): the sideways error is this plus bearing_noise times
    # the range. [0 to 100; live]
    # lateral_noise: 0.0
    # Error at a sensor's lowest scores over that at its highest scores. A value above 1 trusts
    # detections with low scores less. [0.01 to 100; live]
    score_noise_ratio: 1.0
    # True error over that which a detection's covariance states. The standard deviations are
    # multiplied by this, for detections that have their own covariance. [0.001 to 1000; live]
    sensor_scale: 1.0
    # Sightings of a standing thing that together count as one independent measurement. Use 1 for
    # white noise, and more for errors that are correlated from scan to scan. [1 to 100; live]
    sensor_persistence: 1.0
    # Added to every detection, for a wrong mount (m). This is the forward correction to the
    # sensor's position, in the robot's frame. [-10 to 10]
    sensor_offset_x: 0.0
    # The same to the left (m): the sideways correction to the sensor's position, added to every
    # detection's y. [-10 to 10]
    sensor_offset_y: 0.0
    # Before that, each is turned by this (rad): every detection is rotated about the robot's origin
    # before sensor_offset_x and sensor_offset_y are added. [-3.2 to 3.2]
    sensor_offset_yaw: 0.0
    # Time by which a detection's stamp is later than its measurement (s). [-1 to 1]
    sensor_delay: 0.0
    # Added to every measured range (m). For detections of a post's surface, it is the post's
    # radius. [-10 to 10]
    sensor_range_offset: 0.0
    # Every measured range is multiplied by this. Self-calibration never changes it. [0.1 to 10]
    sensor_range_gain: 1.0
    # A range grows by this share for each radian to the left of the camera's axis, as when its lens
    # is off centre. [-1 to 1]
    sensor_range_tilt: 0.0
    # A bearing from the camera's axis grows by this share, as when its focal length is wrong. For a
    # camera that looks sideways, this and sensor_range_tilt change sign. [-1 to 1]
    sensor_bearing_stretch: 0.0
    # Duration of one revolution of a lidar whose detections are not de-skewed (s). It is negative
    # if the lidar turns clockwise, and 0 makes no correction. [-2 to 2]
    sensor_sweep_time: 0.0
    # Values of this section's parameters for individual sensors, each named by the source of its
    # scans, as in 'rear: sensor_offset_yaw=0.03 sensor_delay=0.02; camera: sensor_noise=0.05'. A
    # lidar or a receiver takes its values from here alone. Without a source of its own it is called
    # laser, or positions.
    sensor_parameters: ""
    # Heading error of a box (rad). [1e-06 to 10; live]
    box_yaw_noise: 0.1
    # ekf: error in the way that a tag faces (rad); 0 ignores its facing, and uses only the tag's
    # position. [0 to 10; live]
    tag_yaw_noise: 0.1
    # ekf: weigh down, drop or restart what disagrees with the rest of the measurements. false turns
    # this outlier rejection off. [live]
    reject_outliers: true

    # --- Lidars. Each of these can also be given for one source, in sensor_parameters.
    # Nearer returns are ignored (m). [0 to 200]
    laser_min_range: 0.0
    # Farther returns count as none (m). Far beams are sparse, and a slight tilt makes them hit the
    # floor. [0.1 to 200]
    laser_max_range: 30.0
    # Sectors whose beams are ignored, in degrees anticlockwise in the lidar's own frame, as in
    # '170:190' or '-135:-120,120:135'.
    laser_ignore: ""
    # A beam without a return clears the grid up to this range (m). It may have met glass or
    # something black, so by default it clears nothing. [0 to 200]
    laser_clear_range: 0.0

    # --- Moving objects
    # Use detections of objects; false ignores them.
    track_objects: true
    # Change of velocity in 1 s (m/s); grows with the root of the time. This is the process noise of
    # an object's velocity. At the defaults of this and object_turn_noise, ekf chooses both by the
    # kind of object. That is, while neither is set. [1e-06 to 100; live]
    # object_acceleration_noise: 0.4
    # Change of yaw rate in 1 s (rad/s); grows with the root of the time. This is the process noise
    # of an object's yaw rate. [1e-06 to 100; live]
    # object_turn_noise: 0.05
    # Those two by class, as in 'pedestrian=1.5 1.0; car=0.5 0.05'. Each entry gives
    # object_acceleration_noise and object_turn_noise for one class. [live]
    object_class_noise: ""
    # Speed that a new object may have (m/s), as the standard deviation of its velocity before that
    # has been measured. [0.001 to 1000; live]
    object_initial_speed_std: 20.0
    # An unseen object coasts this long, then expires (s). To coast is to be predicted without
    # detections. At the default, ekf allows longer for a slow sensor. That is, while it is not set.
    # [0 to 3600; live]
    # object_timeout: 2.0
    # A point leaves once its object was seen this long without it (s). This removes stale points
    # from an object that is detected as several points. [0 to 3600; live]
    # point_timeout: 3.0
    # An object that stays slower than this stands still (m/s), and is published with stands_still
    # set. [0 to 10; live]
    still_speed: 0.1

    # --- Timing
    # A scan waits at most this long for earlier ones that seem to be missing (s), so that scans are
    # fused in the order of their stamps. Set it above the latency of the slowest detector. [0 to
    # 10]
    max_delay: 0.5
    # Odometry that goes back further than this, and stays there, resets (s). That is, the estimator
    # starts afresh when the stamps jump back this far, as when a bag loops. [0.1 to 1e+09]
    time_jump: 2.0

    # --- Limits. Input that exceeds one of these is dropped, and counted in the diagnostics.
    # Detections in one scan, at most. The nearest are kept. Of points without ids, ekf takes at
    # most 250, and of those at most 80 landmarks. [1 to 1e+06]
    # max_features_per_scan: 2000
    # Characters in an id, at most. [1 to 1e+06]
    max_id_length: 256
    # Distance of a detection (m) from the robot, at most. [0.1 to 1e+07]
    max_range: 10000.0
    # ekf: landmarks in the map; the longest unseen are forgotten. 0 keeps all of them. [0 to 1e+09]
    max_landmarks: 0
    # Live objects, at most: the number that are tracked at one time. It also limits the boxes
    # without ids that are used in one scan. [1 to 100000]
    # max_objects: 500
    # Points of one object. New ones displace the longest unseen points when an object has reached
    # this number. [1 to 10000]
    max_points_per_object: 100
    # Scans that wait for odometry, at most. [1 to 1e+06]
    max_queued_scans: 2000
    # Odometry samples kept for late scans, at most. [2 to 1e+07]
    max_queued_odometry: 5000

    # --- Options of the two filters
    # ekf: keep all in one covariance. The reference, with a cost quadratic in the map's size. It
    # turns the submaps off, and serves to check their approximations.
    dense: false
    # paper_ekf, paper_graph: run the smoothing update, which penalises changes in an object's
    # motion from one scan to the next.
    paper_smoothing: false
    # paper_ekf, paper_graph: keep past object poses in the state, instead of marginalising them.
    paper_keep_poses: false
    # paper_ekf, paper_graph: add odometry in the world frame, as the experiment does in the paper,
    # instead of composing poses in SE(2).
    paper_additive_motion: false
    # The paper's Σ_ξ: variance of a feature about the rigid motion (m²) of its object. [1e-12 to
    # 1e+06]
    paper_pose_variance: 0.1
    # The paper's Σ_s: variance of a pose's second difference (m², rad²), which is the noise of the
    # smoothing update. [1e-12 to 1e+06]
    paper_smoothing_variance: 0.1

    # --- Graph back ends
    # Scans in the window; 0 takes the back end's own size. This is the number of recent scans that
    # are optimised together. [0 to 1000]
    graph_window: 0
    # Landmarks kept in the window's prior; older ones keep only a marginal covariance, and lose
    # their correlations. [1 to 100000]
    graph_landmarks: 100
    # Gauss-Newton steps for each scan, at most. [1 to 100]
    graph_iterations: 3
    # Marquardt damping of those steps; 0 gives plain Gauss-Newton. [0 to 1e+06]
    graph_damping: 0.0
    # The robust loss on detections: none is least squares, huber is Huber's loss, and dcs is
    # dynamic covariance scaling. [none, huber, dcs]
    graph_loss: "dcs"
    # The χ² at which that loss sets in; 0 is 14 in a window and 300 in batch. A detection with a
    # larger χ² gets less weight under graph_loss. [0 to 1e+09]
    graph_loss_threshold: 0.0

    # --- ROS input, live or from a bag
    # Empty takes it from the odometry's header. This is the name of the odom frame.
    odom_frame: ""
    # Empty takes it from the odometry's child frame. This is the name of the robot's base frame,
    # such as base_link.
    base_frame: ""
    # Detections that score lower are dropped. [0 to 1000; live]
    min_score: 0.0
    # Take each odometry step's noise from the twist covariance of nav_msgs/Odometry, instead of
    # from the odometry's noise parameters.
    use_twist_covariance: false
    # Detections wait this long for their sensor's transform (s) on tf, and are then dropped. [0 to
    # 600]
    transform_timeout: 5.0
    # Frames on /tf that match one of these patterns are tags; empty takes none. Tags are fiducials
    # such as AprilTags, and become landmarks. Separate patterns with spaces.
    tag_frames: "tag*:*"

    # --- ROS node
    # Configure and activate at once; false waits for a manager, such as Nav2's lifecycle manager.
    autostart: true
    # auto is reliable unless a publisher is best-effort. This is the QoS reliability of the input
    # subscriptions. [auto, reliable, best_effort]
    input_reliability: "auto"
    # LaserScan topics of several lidars, separated by spaces. If empty, the node subscribes to
    # ~/scan.
    scan_topics: ""
    # The frame of every output.
    map_frame: "map"
    # Publish map to odom on /tf. [live]
    publish_tf: true
    # map to odom is post-dated by this (s), so that tf lookups at the current time succeed. Unless
    # it is given, the node uses 1 s, as AMCL does. [0 to 10; live]
    # transform_tolerance: 0.1
    # Publish a frame for each object on /tf. [live]
    publish_object_tf: false
    # Poses in ~/path, at most. The oldest are dropped. [1 to 100000]
    path_length: 1000
    # Least time between two messages on ~/markers or ~/path (s). [0.01 to 60]
    display_period: 0.1
    # Least time between two messages on ~/landmarks (s), and between two occupancy grids on map. [0
    # to 600]
    map_period: 1.0
    # The size of markers; 0 follows the size of the scene. [0 to 1000; live]
    marker_scale: 0.0
    # Spacing of a predicted path (s): the time between two predicted poses of an object. [0.01 to
    # 10; live]
    prediction_step: 0.5
    # Poses in a predicted path of an object. The prediction reaches this times prediction_step
    # ahead. [0 to 100; live]
    prediction_count: 6
