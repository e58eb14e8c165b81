"""What to do about each reason for a drop. One with no remedy raises no warning level."""

WITHOUT_ODOMETRY = (
    "if there is no odometry, set motion to free, or to fixed for a sensor that stands"
)

REMEDIES = {
    "non_finite": "check the publisher",
    "out_of_range": "check the publisher's units, or raise max_range",
    "bad_covariance": "send a positive covariance, or zeros to use the parameters",
    "bad_quaternion": "set the orientation, with w = 1 for none",
    "unequal_lengths": "send two positions, and three covariances or none, for each id",
    "malformed": "check the types and the shapes of the fields",
    "bad_kind": "give landmark, object or unknown, or leave the kind empty",
    "raw_scan": "send the sensor_msgs/LaserScan itself to the input scan, or cluster its returns",
    "bad_cloud": "send fields named x and y, and a point_step that fits the data",
    "bad_laser_scan": "fill in the angles and the range limits, and check the lidar's mount",
    "bad_position": "check the publisher",
    "no_datum": "set the parameter datum to the map's origin; its x axis must point east",
    "no_mount": "publish the mount on /tf_static",
    "position_unused": "set the parameter estimator to ekf, or for a recording to batch",
    "bad_id": "keep ids within max_id_length; for detections with none, set ids to auto",
    "repeated_id": "an object's point may occur once in a scan; or set ids to ignore",
    "duplicate": "is the topic published twice?",
    "too_old": "raise max_delay to the detector's delay, or check its stamps",
    "stray_stamp": "do two sources publish the topic, or is a bag looping?",
    "odometry_jump": "did its driver restart? If the robot really is that fast, raise max_speed",
    "odometry_gap": "check the odometry's driver and its connection",
    "clock_stepped": "have the clock slewed and not stepped, or synchronised before the start",
    "no_transform": "publish the sensor's mount on /tf_static or /tf",
    "no_odometry": f"remap odom to your odometry topic; {WITHOUT_ODOMETRY}",
    "queue_full": "odometry and detections must be on one clock",
    "too_many_features": (
        "send one point for each thing; if the points have ids, you may raise max_features_per_scan"
    ),
    "too_many_objects": "raise max_objects",
    "too_many_points": "raise max_points_per_object",
    "frozen_frame": "restart the sensor or its driver, which must not repeat its last frame",
    "odometry_overruled": "if this recurs, check the mount and the odometry, or raise its noise",
    "moving_landmark": "if it does stand still, check the sensor's mount and the ids",
    "numerical": "check for covariances that are absurdly small",
    "bad_initial_pose": "give it in the map frame",
    "internal_error": "please report this",
}

ROUTINE = frozenset(
    (
        *("landmark_faded", "landmark_merged", "landmark_evicted", "object_restarted", "outlier"),
        *("own_part", "no_reading", "low_score", "deferred", "not_in_map", "not_localised"),
        *("no_fix", "position_outlier"),
    )
)
"""A healthy run has these too. They are counted, and never a warning."""
