"""A whole run: feeding a recording through the pipeline, and what comes of it."""

import gc
import math
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, pairwise
from operator import itemgetter
from typing import Any

from ..data import (
    DEAD_RECKONING,
    GOOD,
    LOST,
    UNSURE,
    Estimate,
    Landmarks,
    LaserScan,
    OccupancyGrid,
    Odometry,
    Scan,
)
from ..estimator.recording import Event, Recording
from ..maths.geometry import Array
from .slam import Slam

_MOMENTS = 200  # in a run's history


@dataclass
class Moment:
    """How a run stood at one time. `dropped` counts from its start."""

    t: float
    consistency: float | None
    calibration: dict[str, Any]
    dropped: dict[str, int]


@dataclass
class TrackingLog:
    """Each change of the tracking state with its time, as far as the time `until`."""

    changes: list[tuple[float, str]] = field(default_factory=list)
    until: float = math.nan
    _has_odometry: bool = field(default=False, compare=False, repr=False)

    def follow(self, now: str, event: Event | None, estimates: Sequence[Estimate]) -> list[str]:
        """Take in a call to `Slam` that ended in the state `now`. Returns those it went through.

        A change has the stamp of the scan that shows it, or else that of the newest odometry.
        """
        if isinstance(event, Odometry) and math.isfinite(event.t):
            self.until, self._has_odometry = event.t, True
        elif estimates and not self._has_odometry:
            self.until = estimates[-1].t
        # A slow detector's scan must not undo what later odometry has shown.
        since = self.changes[-1][0] if self.changes else -math.inf
        states = [(each.t, each.tracking) for each in estimates if each.t >= since]
        states += [] if math.isnan(self.until) else [(self.until, now)]
        return [state for t, state in states if self._add(t, state)]

    def at(self, t: float) -> str:
        index = max(bisect_right(self.changes, t, key=itemgetter(0)) - 1, 0)
        return self.changes[index][1] if self.changes else GOOD

    def label(self, estimates: Iterable[Estimate]) -> None:
        """For estimates that have come without their state."""
        for estimate in estimates:
            estimate.tracking = self.at(estimate.t)

    def shares(self) -> dict[str, float]:
        """Of the time, for each of the four states."""
        seconds = dict.fromkeys((GOOD, DEAD_RECKONING, UNSURE, LOST), 0.0)
        for (start, state), (end, _) in pairwise([*self.changes, (self.until, "")]):
            seconds[state] += max(0.0, end - start)  # a clock may have been set back
        if not (total := sum(seconds.values())):
            return seconds | {self.at(math.inf): 1.0}
        return {state: span / total for state, span in seconds.items()}

    def _add(self, t: float, state: str) -> bool:
        changes = self.changes
        if changes and changes[-1][1] == state:
            return False
        if changes and changes[-1][0] == t:
            changes.pop()
        if not changes or changes[-1][1] != state:
            changes.append((t, state))
        return True


@dataclass
class Result:
    """`step_ms` has the p50, p99 and max of the work that went into one estimate."""

    estimates: list[Estimate]
    landmarks: Landmarks
    dropped: dict[str, int]
    seconds: float
    step_ms: dict[str, float]
    chi2: float | None = None  # of an offline back end
    step_seconds: Sequence[float] = ()
    calibration: dict[str, Any] = field(default_factory=dict)  # under the parameters' names
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)  # what each was found to have
    warnings: list[str] = field(default_factory=list)  # `Slam.warnings()` at the end
    history: list[Moment] = field(default_factory=list)
    tracking: TrackingLog = field(default_factory=TrackingLog)
    grid: OccupancyGrid | None = None
    path: Array | None = None  # t, x, y and yaw of each laser scan, as finally known
    interrupted: bool = False  # before the end of the recording


def percentiles_ms(seconds: Sequence[float]) -> dict[str, float]:
    ranked = sorted(seconds) or [0.0]
    shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
    return {name: 1e3 * ranked[round(share * (len(ranked) - 1))] for name, share in shares.items()}


def feed(slam: Slam, event: Event) -> list[Estimate]:
    if isinstance(event, Odometry):
        return slam.add_odometry(event)
    if isinstance(event, Scan):
        return slam.add_scan(event)
    return slam.add_laser_scan(event) if isinstance(event, LaserScan) else slam.add_position(event)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A run keeps every estimate, so the collector would only search them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_collector_paused()
def run(slam: Slam, recording: Recording, events: Iterable[Event] | None = None) -> Result:
    """Estimate over a recording. `events` may stand in for its own, to show progress or stop."""
    estimates: list[Estimate] = []
    steps: list[float] = []
    seconds = unclaimed = 0.0
    history: list[Moment] = []
    tracking = TrackingLog()
    clock, spacing = (
        time.perf_counter,
        max((len(recording.events) - len(recording.odometry)) // _MOMENTS, 1),
    )
    slam.record_path()
    fed = 0
    for event in chain(recording.events if events is None else events, [None]):
        fed += event is not None
        started = clock()
        ready = slam.finish() if event is None else feed(slam, event)
        unclaimed += clock() - started
        tracking.follow(slam.tracking, event, ready)
        if ready:
            estimates += ready
            steps += [unclaimed / len(ready)] * len(ready)
            seconds, unclaimed = seconds + unclaimed, 0.0
            if len(estimates) > spacing * len(history):
                history.append(
                    Moment(ready[-1].t, slam.status().consistency, slam.calibration(), slam.dropped)
                )
    started = clock()
    chi2 = None
    if revised := slam.hindsight():
        estimates, chi2 = revised
        tracking.label(estimates)
    landmarks = slam.landmarks()
    seconds += unclaimed + clock() - started
    dropped = dict(recording.drops.counts + Counter(slam.dropped))
    learnt = slam.status().calibration
    findings = learnt.parameters(), learnt.by_sensor(), list(slam.warnings().values())
    return Result(
        estimates,
        landmarks,
        dropped,
        seconds,
        percentiles_ms(steps),
        chi2,
        steps,
        *findings,
        history,
        tracking,
        slam.grid(),
        slam.final_path(),
        fed < len(recording.events),
    )
