"""Parameters of the ROS interface. `run` reads a bag by the first section."""

from dataclasses import dataclass

from .parameter import parameter


@dataclass(frozen=True, kw_only=True)
class RosInput:
    """ROS input, live or from a bag"""

    odom_frame: str = parameter(
        "", "Empty takes it from the odometry's header. This is the name of the odom frame."
    )
    base_frame: str = parameter(
        "",
        "Empty takes it from the odometry's child frame. This is the name of the robot's base "
        "frame, such as base_link.",
    )
    min_score: float = parameter(0.0, "Detections that score lower are dropped.", 0, 1e3, live=True)
    use_twist_covariance: bool = parameter(
        False,
        "Take each odometry step's noise from the twist covariance of nav_msgs/Odometry, instead "
        "of from the odometry's noise parameters.",
    )
    transform_timeout: float = parameter(
        5.0,
        "Detections wait this long for their sensor's transform (s) on tf, and are then dropped.",
        0,
        600,
    )
    tag_frames: str = parameter(
        "tag*:*",
        "Frames on /tf that match one of these patterns are tags; empty takes none. Tags are "
        "fiducials such as AprilTags, and become landmarks. Separate patterns with spaces.",
    )


@dataclass(frozen=True, kw_only=True)
class RosNode:
    """ROS node"""

    autostart: bool = parameter(
        True,
        "Configure and activate at once; false waits for a manager, such as Nav2's lifecycle "
        "manager.",
    )
    input_reliability: str = parameter(
        "auto",
        "auto is reliable unless a publisher is best-effort. This is the QoS reliability of the "
        "input subscriptions.",
        choices=("auto", "reliable", "best_effort"),
    )
    scan_topics: str = parameter(
        "",
        "LaserScan topics of several lidars, separated by spaces. If empty, the node subscribes "
        "to ~/scan.",
    )
    map_frame: str = parameter("map", "The frame of every output.")
    publish_tf: bool = parameter(True, "Publish map to odom on /tf.", live=True)
    transform_tolerance: float = parameter(
        0.1,
        "map to odom is post-dated by this (s), so that tf lookups at the current time succeed. "
        "Unless it is given, the node uses 1 s, as AMCL does.",
        0,
        10,
        live=True,
    )
    publish_object_tf: bool = parameter(False, "Publish a frame for each object on /tf.", live=True)
    path_length: int = parameter(
        1000, "Poses in ~/path, at most. The oldest are dropped.", 1, 10**5
    )
    display_period: float = parameter(
        0.1, "Least time between two messages on ~/markers or ~/path (s).", 0.01, 60
    )
    map_period: float = parameter(
        1.0,
        "Least time between two messages on ~/landmarks (s), and between two occupancy grids on "
        "map.",
        0,
        600,
    )
    marker_scale: float = parameter(
        0.0, "The size of markers; 0 follows the size of the scene.", 0, 1e3, live=True
    )
    prediction_step: float = parameter(
        0.5,
        "Spacing of a predicted path (s): the time between two predicted poses of an object.",
        0.01,
        10,
        live=True,
    )
    prediction_count: int = parameter(
        6,
        "Poses in a predicted path of an object. The prediction reaches this times "
        "prediction_step ahead.",
        0,
        100,
        live=True,
    )
