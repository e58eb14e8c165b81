"""Parameters of the pipeline and the filters. Each class is a section of the parameter file."""

from dataclasses import dataclass

from .parameter import parameter


@dataclass(frozen=True, kw_only=True)
class General:
    """Estimator and map"""

    estimator: str = parameter("ekf", "The back end: ekf, paper_ekf or one of the graph back ends.")
    map_file: str = parameter("", "Map file: loaded at start-up if it exists, written on request.")
    localization: bool = parameter(False, "Leave the loaded map fixed and only localise in it.")
    self_calibration: bool = parameter(
        True, "ekf: refine the odometry's and the sensors' parameters; false holds them fixed."
    )
    ids: str = parameter(
        "auto",
        "auto uses an id where there is a usable one, and associates the rest; class reads the id "
        "from the class; ignore associates everything; required drops what has none.",
        choices=("auto", "class", "ignore", "required"),
    )
    motion: str = parameter(
        "odometry",
        "odometry uses the odometry; free needs none, and assumes a smooth course; fixed is a "
        "sensor that stands.",
        choices=("odometry", "free", "fixed"),
    )
    datum: str = parameter(
        "", "Latitude and longitude of the map's origin; empty takes the map's, or the first fix."
    )
    position_noise: float = parameter(
        1.5, "Error along each axis of a position from outside that states none (m).", 1e-3, 1e3
    )
    grid_resolution: float = parameter(
        0.05, "The side of a cell of the occupancy grid (m).", 0.01, 10
    )
    initial_position_std: float = parameter(1e-4, "Uncertainty of the start (m).", 0, 1e3)
    initial_yaw_std: float = parameter(1e-6, "Uncertainty of the start's heading (rad).", 0, 3.2)


@dataclass(frozen=True, kw_only=True)
class OdometryNoise:
    """Odometry. The noise applies to samples that bring no covariance of their own."""

    odometry_position_noise: float = parameter(
        0.05, "Position error after driving 1 m (m); grows with the root.", 0, 10, live=True
    )
    odometry_drift_noise: float = parameter(
        0.02, "Heading error after driving 1 m (rad); grows with the root.", 0, 10, live=True
    )
    odometry_turn_noise: float = parameter(
        0.05, "Heading error after turning 1 rad (rad); grows with the root.", 0, 10, live=True
    )
    odometry_slip_noise: float = parameter(
        0.01, "Position error after turning 1 rad (m); grows with the root.", 0, 10, live=True
    )
    odometry_distance_gain: float = parameter(1.0, "True distance over reported.", 0.1, 10)
    odometry_turn_gain: float = parameter(1.0, "True turn over reported.", 0.1, 10)
    odometry_veer: float = parameter(
        0.0, "True turn less reported, driving forward (rad/m).", -2, 2
    )
    odometry_yaw_rate_bias: float = parameter(0.0, "True turn rate less reported (rad/s).", -2, 2)
    odometry_position_scale: float = parameter(
        1.0,
        "True position error over that which a sample's covariance states.",
        1e-3,
        1e3,
        live=True,
    )
    odometry_heading_scale: float = parameter(
        1.0, "The same for the heading.", 1e-3, 1e3, live=True
    )
    odometry_delay: float = parameter(0.0, "The robot moves this long after the stamp (s).", -2, 2)
    max_speed: float = parameter(100.0, "A faster odometry step is a jump (m/s).", 0.1, 1e6)


@dataclass(frozen=True, kw_only=True)
class SensorNoise:
    """Detections. The noise applies to those that bring no covariance of their own."""

    sensor_model: str = parameter(
        "constant",
        "constant uses sensor_noise; range_bearing uses the range and bearing noises.",
        choices=("constant", "range_bearing"),
        live=True,
    )
    sensor_noise: float = parameter(0.2, "Error along each axis (m).", 1e-6, 100, live=True)
    range_noise: float = parameter(0.1, "Range error at zero range (m).", 1e-6, 100, live=True)
    range_noise_per_metre: float = parameter(0.01, "Its growth with range (m/m).", 0, 1, live=True)
    bearing_noise: float = parameter(0.02, "Bearing error (rad).", 1e-6, 1, live=True)
    lateral_noise: float = parameter(
        0.0, "Error across the beam, on top of that (m).", 0, 100, live=True
    )
    score_noise_ratio: float = parameter(
        1.0, "Error at a sensor's lowest scores over that at its highest.", 0.01, 100, live=True
    )
    sensor_scale: float = parameter(
        1.0, "True error over that which a detection's covariance states.", 1e-3, 1e3, live=True
    )
    sensor_persistence: float = parameter(
        1.0, "Sightings of a standing thing that together count as one.", 1, 100, live=True
    )
    sensor_offset_x: float = parameter(
        0.0, "Added to every detection, for a wrong mount (m).", -10, 10
    )
    sensor_offset_y: float = parameter(0.0, "The same to the left (m).", -10, 10)
    sensor_offset_yaw: float = parameter(
        0.0, "Before that, each is turned by this (rad).", -3.2, 3.2
    )
    sensor_delay: float = parameter(
        0.0, "Detections were made this long before their stamp (s).", -1, 1
    )
    sensor_range_offset: float = parameter(
        0.0, "True range less reported, such as a post's radius (m).", -10, 10
    )
    sensor_range_gain: float = parameter(
        1.0, "True range over reported. It is never learnt.", 0.1, 10
    )
    sensor_sweep_time: float = parameter(
        0.0, "Time of one turn of a lidar that is not de-skewed; negative if clockwise (s).", -2, 2
    )
    sensor_parameters: str = parameter(
        "",
        "This section's parameters for single sensors, by their source, as in "
        "'rear: sensor_offset_yaw=0.03 sensor_delay=0.02; camera: sensor_noise=0.05'.",
    )
    box_yaw_noise: float = parameter(0.1, "Heading error of a box (rad).", 1e-6, 10, live=True)
    tag_yaw_noise: float = parameter(
        0.1, "ekf: error in the way that a tag faces (rad); 0 ignores its facing.", 0, 10, live=True
    )
    reject_outliers: bool = parameter(
        True, "ekf: weigh down, drop or restart what disagrees with the rest.", live=True
    )


@dataclass(frozen=True, kw_only=True)
class ObjectMotion:
    """Moving objects"""

    track_objects: bool = parameter(True, "Use detections of objects; false ignores them.")
    object_acceleration_noise: float = parameter(
        0.4, "Change of velocity in 1 s (m/s); grows with the root.", 1e-6, 100, live=True
    )
    object_turn_noise: float = parameter(
        0.05, "Change of yaw rate in 1 s (rad/s); grows with the root.", 1e-6, 100, live=True
    )
    object_class_noise: str = parameter(
        "", "Those two by class, as in 'pedestrian=1.5 1.0; car=0.5 0.05'.", live=True
    )
    object_initial_speed_std: float = parameter(
        20.0, "Speed that a new object may have (m/s).", 1e-3, 1e3, live=True
    )
    object_timeout: float = parameter(
        2.0,
        "An unseen object coasts this long (s); the default grows for a slow sensor.",
        0,
        3600,
        live=True,
    )
    point_timeout: float = parameter(
        3.0, "A point leaves once its object was seen this long without it (s).", 0, 3600, live=True
    )
    still_speed: float = parameter(
        0.1, "An object that stays slower than this stands still (m/s).", 0, 10, live=True
    )


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Timing"""

    max_delay: float = parameter(
        0.5, "A scan waits at most this long for earlier ones that seem to be missing (s).", 0, 10
    )
    time_jump: float = parameter(
        2.0, "Odometry that goes back further than this, and stays there, resets (s).", 0.1, 1e9
    )


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits. What exceeds one is dropped and counted."""

    max_features_per_scan: int = parameter(2000, "Detections in one scan.", 1, 10**6)
    max_id_length: int = parameter(256, "Characters in an id.", 1, 10**6)
    max_range: float = parameter(1e4, "Distance of a detection (m).", 0.1, 1e7)
    max_landmarks: int = parameter(
        0, "ekf: landmarks in the map; the longest unseen are forgotten. 0 keeps all.", 0, 10**9
    )
    max_objects: int = parameter(500, "Live objects.", 1, 10**5)
    max_points_per_object: int = parameter(
        100, "Points of one object. New ones displace the longest unseen.", 1, 10**4
    )
    max_queued_scans: int = parameter(2000, "Scans that wait for odometry.", 1, 10**6)
    max_queued_odometry: int = parameter(5000, "Odometry samples kept for late scans.", 2, 10**7)


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Options of the two filters"""

    dense: bool = parameter(
        False,
        "ekf: one covariance for the whole map. The reference; its cost is quadratic.",
    )
    paper_smoothing: bool = parameter(False, "paper_ekf, paper_graph: run the smoothing update.")
    paper_keep_poses: bool = parameter(False, "paper_ekf, paper_graph: keep past object poses.")
    paper_additive_motion: bool = parameter(
        False, "paper_ekf, paper_graph: add odometry in the world frame, as the experiment does."
    )
    paper_pose_variance: float = parameter(
        0.1, "The paper's Σ_ξ: variance of a feature about the rigid motion (m²).", 1e-12, 1e6
    )
    paper_smoothing_variance: float = parameter(
        0.1, "The paper's Σ_s: variance of a pose's second difference (m², rad²).", 1e-12, 1e6
    )
