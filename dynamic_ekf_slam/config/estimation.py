"""Parameters of the pipeline and the filters. Each class is a section of the parameter file."""

from dataclasses import dataclass

from .parameter import parameter, unset


@dataclass(frozen=True, kw_only=True)
class General:
    """Estimator and map"""

    estimator: str = parameter(
        "ekf",
        "The back end: ekf, paper_ekf or one of the graph back ends. Use ekf on a robot, and "
        "batch for the best result from a recording.",
    )
    parameter_format: int = parameter(
        1,
        "How a parameter file, or a node's parameters, are read. With 1, a value that equals its "
        "default counts as not set. With 2, every value counts as set.",
        1,
        2,
    )
    map_file: str = parameter(
        "",
        "Map file: loaded at start-up if it exists, written on request by the service ~/save_map. "
        "It may also be a CSV survey of landmarks.",
    )
    localization: bool = parameter(False, "Leave the loaded map fixed and only localise in it.")
    self_calibration: bool = parameter(
        True,
        "ekf: refine the odometry's and the sensors' parameters; false holds them fixed at the "
        "values that you give.",
    )
    ids: str = parameter(
        "auto",
        "auto uses an id where there is a usable one, and associates the rest; class reads the id "
        "from the class; ignore associates everything; required drops what has none. This is how "
        "the ids of detections are used in data association.",
        choices=("auto", "class", "ignore", "required"),
    )
    motion: str = parameter(
        "odometry",
        "How the robot's motion is predicted. odometry uses the odometry; free needs no odometry, "
        "and assumes that the velocity changes smoothly; fixed is for a sensor that does not "
        "move.",
        choices=("odometry", "free", "fixed"),
    )
    datum: str = parameter(
        "",
        "Latitude and longitude of the map frame's origin in degrees, as in '48.137 11.575'. If "
        "empty, it is taken from the loaded map, or else from the first GNSS fix.",
    )
    position_noise: float = parameter(
        1.5,
        "Standard deviation along each axis of a position from outside, such as a GNSS fix, that "
        "has no covariance of its own (m).",
        1e-3,
        1e3,
    )
    grid_resolution: float = parameter(0.05, "Cell size of the occupancy grid (m).", 0.01, 10)
    initial_position_std: float = parameter(
        1e-4,
        "Uncertainty of the start (m), as the standard deviation of the robot's first position "
        "along each axis.",
        0,
        1e3,
    )
    initial_yaw_std: float = parameter(
        1e-6, "Uncertainty of the start's heading (rad), as a standard deviation.", 0, 3.2
    )


@dataclass(frozen=True, kw_only=True)
class OdometryNoise:
    """Odometry. Errors are standard deviations, for samples without a covariance of their own."""

    odometry_position_noise: float = parameter(
        unset(0.05),
        "Position error after driving 1 m (m); grows with the root of the distance driven, so it "
        "doubles after 4 m.",
        0,
        10,
        live=True,
    )
    odometry_drift_noise: float = parameter(
        unset(0.02),
        "Heading error after driving 1 m (rad); grows with the root of the distance driven, so it "
        "doubles after 4 m.",
        0,
        10,
        live=True,
    )
    odometry_turn_noise: float = parameter(
        unset(0.05),
        "Heading error after turning 1 rad (rad); grows with the root of the angle turned, so it "
        "doubles after 4 rad.",
        0,
        10,
        live=True,
    )
    odometry_slip_noise: float = parameter(
        0.01,
        "Position error after turning 1 rad (m); grows with the root of the angle turned, so it "
        "doubles after 4 rad.",
        0,
        10,
        live=True,
    )
    odometry_distance_gain: float = parameter(
        1.0,
        "True distance over reported distance. Each distance from the odometry is multiplied by "
        "this.",
        0.1,
        10,
    )
    odometry_turn_gain: float = parameter(
        1.0,
        "True turn over reported turn. Each change of heading from the odometry is multiplied by "
        "this.",
        0.1,
        10,
    )
    odometry_veer: float = parameter(
        0.0,
        "True turn less reported, driving forward (rad/m). It is added to the heading for each "
        "metre driven, to correct for unequal wheels.",
        -2,
        2,
    )
    odometry_yaw_rate_bias: float = parameter(
        0.0,
        "True turn rate less reported (rad/s). It is added to the odometry's yaw rate, to correct "
        "for a gyro's bias.",
        -2,
        2,
    )
    odometry_position_scale: float = parameter(
        1.0,
        "True position error over that which a sample's covariance states. The standard deviation "
        "of the position is multiplied by this, for odometry that has its own covariance.",
        1e-3,
        1e3,
        live=True,
    )
    odometry_heading_scale: float = parameter(
        1.0,
        "The same for the heading: a factor on the standard deviation of the heading that an "
        "odometry sample states.",
        1e-3,
        1e3,
        live=True,
    )
    odometry_delay: float = parameter(
        0.0,
        "The robot moves this long after the stamp (s) of the odometry that reports the motion. "
        "It is positive if the odometry is the commanded velocity, and negative if it is stamped "
        "late.",
        -2,
        2,
    )
    max_speed: float = parameter(
        100.0,
        "A faster odometry step is a jump (m/s), as when the driver restarts. Such a step is "
        "replaced by the robot's previous motion.",
        0.1,
        1e6,
    )


@dataclass(frozen=True, kw_only=True)
class SensorNoise:
    """Detections. Errors are standard deviations, for those without a covariance of their own."""

    sensor_model: str = parameter(
        unset("constant"),
        "constant uses sensor_noise; range_bearing uses the range and bearing noises. This "
        "selects the noise model of a detection.",
        choices=("constant", "range_bearing"),
        live=True,
    )
    sensor_noise: float = parameter(
        unset(0.2),
        "Error along each axis (m) of a detection's position, with sensor_model constant.",
        1e-6,
        100,
        live=True,
    )
    range_noise: float = parameter(
        unset(0.1),
        "Range error at zero range (m), with sensor_model range_bearing.",
        1e-6,
        100,
        live=True,
    )
    range_noise_per_metre: float = parameter(
        unset(0.01),
        "Its growth with range (m/m): the range error is range_noise plus this times the range.",
        0,
        1,
        live=True,
    )
    bearing_noise: float = parameter(
        unset(0.02), "Bearing error (rad), with sensor_model range_bearing.", 1e-6, 1, live=True
    )
    lateral_noise: float = parameter(
        unset(0.0),
        "Error across the beam, on top of that (m): the sideways error is this plus bearing_noise "
        "times the range.",
        0,
        100,
        live=True,
    )
    score_noise_ratio: float = parameter(
        1.0,
        "Error at a sensor's lowest scores over that at its highest scores. A value above 1 "
        "trusts detections with low scores less.",
        0.01,
        100,
        live=True,
    )
    sensor_scale: float = parameter(
        1.0,
        "True error over that which a detection's covariance states. The standard deviations are "
        "multiplied by this, for detections that have their own covariance.",
        1e-3,
        1e3,
        live=True,
    )
    sensor_persistence: float = parameter(
        1.0,
        "Sightings of a standing thing that together count as one independent measurement. Use 1 "
        "for white noise, and more for errors that are correlated from scan to scan.",
        1,
        100,
        live=True,
    )
    sensor_offset_x: float = parameter(
        0.0,
        "Added to every detection, for a wrong mount (m). This is the forward correction to the "
        "sensor's position, in the robot's frame.",
        -10,
        10,
    )
    sensor_offset_y: float = parameter(
        0.0,
        "The same to the left (m): the sideways correction to the sensor's position, added to "
        "every detection's y.",
        -10,
        10,
    )
    sensor_offset_yaw: float = parameter(
        0.0,
        "Before that, each is turned by this (rad): every detection is rotated about the robot's "
        "origin before sensor_offset_x and sensor_offset_y are added.",
        -3.2,
        3.2,
    )
    sensor_delay: float = parameter(
        0.0, "Time by which a detection's stamp is later than its measurement (s).", -1, 1
    )
    sensor_range_offset: float = parameter(
        0.0,
        "Added to every measured range (m). For detections of a post's surface, it is the post's "
        "radius.",
        -10,
        10,
    )
    sensor_range_gain: float = parameter(
        1.0,
        "Every measured range is multiplied by this. Self-calibration never changes it.",
        0.1,
        10,
    )
    sensor_range_tilt: float = parameter(
        0.0,
        "A range grows by this share for each radian to the left of the camera's axis, as when "
        "its lens is off centre.",
        -1,
        1,
    )
    sensor_bearing_stretch: float = parameter(
        0.0,
        "A bearing from the camera's axis grows by this share, as when its focal length is wrong. "
        "For a camera that looks sideways, this and sensor_range_tilt change sign.",
        -1,
        1,
    )
    sensor_sweep_time: float = parameter(
        0.0,
        "Duration of one revolution of a lidar whose detections are not de-skewed (s). It is "
        "negative if the lidar turns clockwise, and 0 makes no correction.",
        -2,
        2,
    )
    sensor_parameters: str = parameter(
        "",
        "Values of this section's parameters for individual sensors, each named by the source of "
        "its scans, as in 'rear: sensor_offset_yaw=0.03 sensor_delay=0.02; camera: "
        "sensor_noise=0.05'. A lidar or a receiver takes its values from here alone. Without a "
        "source of its own it is called laser, or positions.",
    )
    box_yaw_noise: float = parameter(0.1, "Heading error of a box (rad).", 1e-6, 10, live=True)
    tag_yaw_noise: float = parameter(
        0.1,
        "ekf: error in the way that a tag faces (rad); 0 ignores its facing, and uses only the "
        "tag's position.",
        0,
        10,
        live=True,
    )
    reject_outliers: bool = parameter(
        True,
        "ekf: weigh down, drop or restart what disagrees with the rest of the measurements. false "
        "turns this outlier rejection off.",
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class Lidars:
    """Lidars. Each of these can also be given for one source, in sensor_parameters."""

    laser_min_range: float = parameter(0.0, "Nearer returns are ignored (m).", 0, 200)
    laser_max_range: float = parameter(
        30.0,
        "Farther returns count as none (m). Far beams are sparse, and a slight tilt makes them "
        "hit the floor.",
        0.1,
        200,
    )
    laser_ignore: str = parameter(
        "",
        "Sectors whose beams are ignored, in degrees anticlockwise in the lidar's own frame, as in "
        "'170:190' or '-135:-120,120:135'.",
    )
    laser_clear_range: float = parameter(
        0.0,
        "A beam without a return clears the grid up to this range (m). It may have met glass or "
        "something black, so by default it clears nothing.",
        0,
        200,
    )


@dataclass(frozen=True, kw_only=True)
class ObjectMotion:
    """Moving objects"""

    track_objects: bool = parameter(True, "Use detections of objects; false ignores them.")
    object_acceleration_noise: float = parameter(
        unset(0.4),
        "Change of velocity in 1 s (m/s); grows with the root of the time. This is the process "
        "noise of an object's velocity. At the defaults of this and object_turn_noise, ekf "
        "chooses both by the kind of object. That is, while neither is set.",
        1e-6,
        100,
        live=True,
    )
    object_turn_noise: float = parameter(
        unset(0.05),
        "Change of yaw rate in 1 s (rad/s); grows with the root of the time. This is the process "
        "noise of an object's yaw rate.",
        1e-6,
        100,
        live=True,
    )
    object_class_noise: str = parameter(
        "",
        "Those two by class, as in 'pedestrian=1.5 1.0; car=0.5 0.05'. Each entry gives "
        "object_acceleration_noise and object_turn_noise for one class.",
        live=True,
    )
    object_initial_speed_std: float = parameter(
        20.0,
        "Speed that a new object may have (m/s), as the standard deviation of its velocity before "
        "that has been measured.",
        1e-3,
        1e3,
        live=True,
    )
    object_timeout: float = parameter(
        unset(2.0),
        "An unseen object coasts this long, then expires (s). To coast is to be predicted without "
        "detections. At the default, ekf allows longer for a slow sensor. That is, while it is "
        "not set.",
        0,
        3600,
        live=True,
    )
    point_timeout: float = parameter(
        unset(3.0),
        "A point leaves once its object was seen this long without it (s). This removes stale "
        "points from an object that is detected as several points.",
        0,
        3600,
        live=True,
    )
    still_speed: float = parameter(
        0.1,
        "An object that stays slower than this stands still (m/s), and is published with "
        "stands_still set.",
        0,
        10,
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Timing"""

    max_delay: float = parameter(
        0.5,
        "A scan waits at most this long for earlier ones that seem to be missing (s), so that "
        "scans are fused in the order of their stamps. Set it above the latency of the slowest "
        "detector.",
        0,
        10,
    )
    time_jump: float = parameter(
        2.0,
        "Odometry that goes back further than this, and stays there, resets (s). That is, the "
        "estimator starts afresh when the stamps jump back this far, as when a bag loops.",
        0.1,
        1e9,
    )


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits. Input that exceeds one of these is dropped, and counted in the diagnostics."""

    max_features_per_scan: int = parameter(
        unset(2000),
        "Detections in one scan, at most. The nearest are kept. Of points without ids, ekf takes "
        "at most 250, and of those at most 80 landmarks.",
        1,
        10**6,
    )
    max_id_length: int = parameter(256, "Characters in an id, at most.", 1, 10**6)
    max_range: float = parameter(
        1e4, "Distance of a detection (m) from the robot, at most.", 0.1, 1e7
    )
    max_landmarks: int = parameter(
        0,
        "ekf: landmarks in the map; the longest unseen are forgotten. 0 keeps all of them.",
        0,
        10**9,
    )
    max_objects: int = parameter(
        unset(500),
        "Live objects, at most: the number that are tracked at one time. It also limits the boxes "
        "without ids that are used in one scan.",
        1,
        10**5,
    )
    max_points_per_object: int = parameter(
        100,
        "Points of one object. New ones displace the longest unseen points when an object has "
        "reached this number.",
        1,
        10**4,
    )
    max_queued_scans: int = parameter(2000, "Scans that wait for odometry, at most.", 1, 10**6)
    max_queued_odometry: int = parameter(
        5000, "Odometry samples kept for late scans, at most.", 2, 10**7
    )


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Options of the two filters"""

    dense: bool = parameter(
        False,
        "ekf: keep all in one covariance. The reference, with a cost quadratic in the map's size. "
        "It turns the submaps off, and serves to check their approximations.",
    )
    paper_smoothing: bool = parameter(
        False,
        "paper_ekf, paper_graph: run the smoothing update, which penalises changes in an object's "
        "motion from one scan to the next.",
    )
    paper_keep_poses: bool = parameter(
        False,
        "paper_ekf, paper_graph: keep past object poses in the state, instead of marginalising "
        "them.",
    )
    paper_additive_motion: bool = parameter(
        False,
        "paper_ekf, paper_graph: add odometry in the world frame, as the experiment does in the "
        "paper, instead of composing poses in SE(2).",
    )
    paper_pose_variance: float = parameter(
        0.1,
        "The paper's Σ_ξ: variance of a feature about the rigid motion (m²) of its object.",
        1e-12,
        1e6,
    )
    paper_smoothing_variance: float = parameter(
        0.1,
        "The paper's Σ_s: variance of a pose's second difference (m², rad²), which is the noise "
        "of the smoothing update.",
        1e-12,
        1e6,
    )
