"""The parameters that the filter estimates as states, and how far off each is expected to be.

A state is the parameter's true value less the given one. Its prior is Gaussian, with the standard
deviation given here.
"""

from ..step_input import DETECTOR, LIDAR, RECEIVER

ODOMETRY = {
    "odometry_distance_gain": 0.03,
    "odometry_turn_gain": 0.15,
    "odometry_veer": 0.015,
    "odometry_yaw_rate_bias": 0.007,
    "odometry_delay": 0.1,
    "sensor_offset_x": 0.1,
    "sensor_offset_y": 0.05,
    "sensor_offset_yaw": 0.03,
}
"""The first sensor defines the robot's frame and clock, so its mount and delay are held here, as
the odometry's against it. Learning them then changes later motion, and never turns the map."""

ODDS = 0.4
"""That a parameter is wrong at all."""

ODDS_AMONG_OBJECTS = {"odometry_yaw_rate_bias": 0.03}
"""The same while only objects are seen, when no other state acts.

Traffic that creeps together looks like a parked street, so its evidence is worth far less than
the filter takes it for.
"""

SENSOR = {
    "sensor_delay": 0.04,
    "sensor_offset_x": 0.05,
    "sensor_offset_y": 0.05,
    "sensor_offset_yaw": 0.03,
    "sensor_range_offset": 0.08,
    "sensor_range_tilt": 0.02,
    "sensor_bearing_stretch": 0.02,
    "sensor_sweep_time": 0.05,
}
"""Of each detector. The first four are relative to the first sensor, for which they are zero."""

RELATIVE = 4

LENS = slice(5, 7)
"""Only a camera has these. On a straight they trade against the odometry's scale, so any other
detector would lose by them."""

_NO_DETECTIONS = dict.fromkeys(list(SENSOR)[RELATIVE:], 0.0)

BY_KIND = {
    DETECTOR: SENSOR,
    # A driver that lists the beams backwards is wrong by two revolutions.
    LIDAR: SENSOR | _NO_DETECTIONS | {"sensor_delay": 0.08, "sensor_sweep_time": 0.2},
    # If the wheels and a receiver's heading disagree, it is seldom that the wheels crab.
    RECEIVER: SENSOR | _NO_DETECTIONS | {"sensor_delay": 0.1, "sensor_offset_yaw": 0.1},
}
"""A receiver sees no surroundings, so it is the first sensor only until there is another."""

ODDS_OF_SWEEP = {DETECTOR: 0.02, LIDAR: ODDS, RECEIVER: ODDS}
"""Most detectors measure all bearings at once, and a lidar that does not shows it in one turn."""

CHANGES_IN, ARISES_IN = 1e4, 2e6
"""A load or a tyre may change. A state wanders by its own size, and by its σ, in so many s."""

LASTING_SHARE = 0.9
"""Of the variance of a receiver's positions."""

POSITION_ERROR_LASTS, HEADING_ERROR_LASTS = 30.0, 2.0
"""A receiver's, in s."""
