"""How many messages each input's queue holds. The replay paces itself by them."""

DEPTHS = {"features": 1000, "static_detections": 1000, "object_detections": 1000, "odom": 5000}
"""Odometry comes last, so that under load it does not run ahead of the detections."""
