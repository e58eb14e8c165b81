"""A whole input held in memory, with its truth where there is one."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data import GeoPosition, LaserScan, Odometry, PointKey, Position, Scan
from ..maths.geometry import Array
from .drops import Drops

Event = Odometry | Scan | LaserScan | Position | GeoPosition


@dataclass
class Track:
    """Values (n, d) at rising times (n,). Column 2, if any, is a yaw."""

    times: Array
    values: Array

    def around(self, t: float) -> "Track":
        """The few samples near one time, which are quicker to interpolate."""
        index = int(np.searchsorted(self.times, t))
        span = slice(max(index - 2, 0), index + 2)
        return Track(self.times[span], self.values[span])

    def at(self, times: Array) -> Array:
        """Interpolated values; NaN outside the track and inside its gaps."""
        values = self.values.copy()
        if values.shape[1] > 2:
            values[:, 2] = np.unwrap(values[:, 2])
        result = np.column_stack([np.interp(times, self.times, column) for column in values.T])
        after = np.searchsorted(self.times, times - 1e-6).clip(max=len(self.times) - 1)
        exact = abs(self.times[after] - times) <= 1e-6
        gaps = np.diff(self.times, prepend=-np.inf)
        longest = max(1.0, 2 * float(np.median(gaps[1:]))) if len(gaps) > 1 else 0.0
        result[~exact & ((gaps[after] > longest) | (times > self.times[-1]))] = np.nan
        return result


@dataclass
class Truth:
    """For scores and plots only: no estimator sees it.

    `ego` holds x, y, yaw, and each of `objects` x, y, yaw, vx, vy. Where the truth has a frame of
    its own, and not `map`, estimates are aligned to it before they are scored.
    """

    ego: Track | None = None
    landmarks: dict[str, Array] = field(default_factory=dict)
    objects: dict[str, Track] = field(default_factory=dict)
    object_features: dict[PointKey, Track] = field(default_factory=dict)
    own_frame: bool = False
    road: list[Array] = field(default_factory=list)  # lines (n, 2) to draw

    def __bool__(self) -> bool:
        return bool(self.ego or self.landmarks or self.objects or self.object_features)


@dataclass
class Recording:
    """`events` are in the order in which to feed them to `Slam`.

    `parameters` are those that the format calls for, and `drops` what its reader left out.
    """

    events: list[Event]
    truth: Truth = field(default_factory=Truth)
    parameters: dict[str, Any] = field(default_factory=dict)
    drops: Drops = field(default_factory=Drops)

    @property
    def odometry(self) -> list[Odometry]:
        return [event for event in self.events if isinstance(event, Odometry)]

    @property
    def scans(self) -> list[Scan]:
        return [event for event in self.events if isinstance(event, Scan)]

    @property
    def positions(self) -> list[Position | GeoPosition]:
        return [event for event in self.events if isinstance(event, (Position, GeoPosition))]

    @property
    def laser_scans(self) -> list[LaserScan]:
        return [event for event in self.events if isinstance(event, LaserScan)]


def in_time_order(odometry: Iterable[Odometry], scans: Iterable[Event]) -> list[Event]:
    """Both merged, the odometry first where stamps are equal."""
    events: list[Event] = [*odometry, *scans]
    return sorted(events, key=lambda event: event.t)


def natural_order(name: str) -> tuple[int, str]:
    """A sort key that puts "9" before "10"."""
    return len(name), name
