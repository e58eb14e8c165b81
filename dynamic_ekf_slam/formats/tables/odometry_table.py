"""A log's odometry.csv, and the checks that tell which units a log is really in."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...data import Odometry
from ...errors import InputError
from ...estimator.drops import Drops
from ...maths.geometry import Array, as_complex, wrap
from ..notices import notice
from .table import Table, write_table

POSE = ("t", "x", "y", "yaw")
STEP_NOISE = ("var_x", "var_y", "var_yaw")

_LONGEST_PERIOD = 4.0  # s between rows; 250 Hz stamped in milliseconds looks like this
_CRAWL = 0.1  # m/s; any vehicle stamped in milliseconds looks slower
_SIDEWAYS = 0.02  # the share of squared motion across the heading that noise may explain
_CLEARLY = 5.0  # times less of it, for degrees to be the only reading


def read_odometry(path: Path, drops: Drops) -> list[Odometry]:
    table = Table(path, POSE, STEP_NOISE)
    if not len(table):
        raise InputError(f"{path}: there are no rows under the header")
    poses, noise = table.numbers(*POSE), table.variances(*STEP_NOISE)
    check_path(table, poses)
    samples = []
    for row in stamped_rows(path, poses[:, 0], drops):
        t, x, y, yaw = poses[row].tolist()
        samples.append(Odometry(t, x, y, yaw, None if noise is None else np.diag(noise[row])))
    return samples


def write_odometry(path: Path, samples: Sequence[Odometry]) -> None:
    noise = STEP_NOISE if any(each.covariance is not None for each in samples) else ()
    rows = ((o.t, o.x, o.y, o.yaw, *diagonal_cells(o.covariance)[: len(noise)]) for o in samples)
    write_table(path, POSE + noise, rows)


def diagonal_cells(covariance: Array | None) -> list[float | None]:
    return [None] * 3 if covariance is None else np.asarray(covariance).diagonal().tolist()


def stamped_rows(path: Path, times: Array, drops: Drops) -> list[int]:
    stamped = np.isfinite(times)
    drops.add("non_finite", f"{path} has a row whose t is NaN or infinite", (~stamped).sum())
    return np.flatnonzero(stamped).tolist()


def check_path(table: Table, poses: Array) -> None:
    """Rows of t, x, y, yaw betray their units by how a vehicle moves."""
    poses = poses[(abs(poses) < 1e100).all(axis=1)]
    poses = poses[np.unique(poses[:, 0], return_index=True)[1]]
    if len(poses) < 3:
        return
    steps, periods = np.diff(as_complex(poses[:, 1:3])), np.diff(poses[:, 0])
    period = float(np.median(periods))
    crawls = np.median(abs(steps)) < _CRAWL * period
    if period >= _LONGEST_PERIOD and crawls and not table.states_unit("t"):
        notice(
            f"{table.path}: t is read as seconds, which puts the rows {period:g} s apart; "
            "if it is in another unit, head it 't [ms]', 't [us]' or 't [ns]' in every file"
        )
    if steps.any() and not table.states_unit("yaw"):
        yaws = poses[:, 3]
        as_radians, as_degrees, unturned = (
            _sideways(steps, each) for each in (yaws, np.radians(yaws), 0 * yaws)
        )
        if min(as_radians, unturned) > max(_SIDEWAYS, _CLEARLY * as_degrees):
            raise table.in_degrees("yaw", 0)


def _sideways(steps: Array, yaws: Array) -> float:
    middle = yaws[:-1] + wrap(np.diff(yaws)) / 2
    return float(np.average(np.sin(np.angle(steps) - middle) ** 2, weights=abs(steps)))
