"""A log's positions.csv: where something else says that a point on the robot is."""

import math
from pathlib import Path

import numpy as np

from ...data import GeoPosition, Position
from ...errors import InputError
from ...estimator.drops import Drops
from ..notices import notice
from .odometry_table import stamped_rows
from .table import PLANAR_NOISE, Table

_METRIC, _GEOGRAPHIC, _MOUNT = ("x", "y"), ("latitude", "longitude"), ("mount_x", "mount_y")


def read_positions(path: Path, drops: Drops) -> list[Position | GeoPosition]:
    optional = (*_METRIC, *_GEOGRAPHIC, "yaw", *PLANAR_NOISE, "var_yaw", *_MOUNT, "source")
    table = Table(path, ("t",), optional)
    if table.has(*_METRIC) == table.has(*_GEOGRAPHIC):
        raise InputError(f"{path}: it needs either the columns x,y or latitude,longitude")
    kind, names = (Position, _METRIC) if table.has(*_METRIC) else (GeoPosition, _GEOGRAPHIC)
    if kind is GeoPosition and table.spelling("yaw").startswith("heading"):
        notice(
            f"{path}: heading is read as a yaw, anticlockwise from east; a compass heading must be "
            "converted (yaw = 90° − heading). Name the column yaw to confirm it"
        )
    numbers, yaws = table.numbers("t", *names), table.angles("yaw").tolist()
    mounts, sources = np.nan_to_num(table.numbers(*_MOUNT)).tolist(), table.texts("source")
    covariances = np.zeros((len(table), 3, 3))
    if (planar := table.covariances()) is not None:
        covariances[:, :2, :2] = planar
    covariances[:, 2, 2] = np.nan_to_num(table.numbers("var_yaw")[:, 0])
    positions = []
    for row in stamped_rows(path, numbers[:, 0], drops):
        t, first, second = numbers[row].tolist()
        yaw, mount = None if math.isnan(yaws[row]) else yaws[row], tuple(mounts[row])
        positions.append(kind(t, first, second, covariances[row], yaw, mount, sources[row]))
    return positions
