"""How many messages each input's queue holds. The replay paces itself by them."""

from ..messages.intake import TOPIC_TYPES

DEPTHS = {topic: 1000 for topic in TOPIC_TYPES if topic != "odom"} | {"odom": 5000}
"""Odometry comes last, so that under load it does not run ahead of the detections."""

DEPTHS["static_cloud"] = DEPTHS["unknown_cloud"] = 100  # a raw cloud takes megabytes
