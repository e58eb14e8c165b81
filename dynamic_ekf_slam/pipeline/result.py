"""A whole run: feeding a recording through the pipeline, and what comes of it."""

import gc
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from ..data import Estimate, Landmarks, Odometry
from ..estimator.recording import Event, Recording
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
    warnings: list[str] = field(default_factory=list)  # of values far from those given
    history: list[Moment] = field(default_factory=list)


def percentiles_ms(seconds: Sequence[float]) -> dict[str, float]:
    values = 1e3 * np.percentile(seconds or [0.0], [50, 99, 100])
    return dict(zip(("p50", "p99", "max"), values.tolist(), strict=True))


def feed(slam: Slam, event: Event) -> list[Estimate]:
    return slam.add_odometry(event) if isinstance(event, Odometry) else slam.add_scan(event)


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
    """Estimate over a recording. `events` may stand in for its own, to show progress."""
    estimates: list[Estimate] = []
    steps: list[float] = []
    seconds = unclaimed = 0.0
    history: list[Moment] = []
    clock, spacing = time.perf_counter, max(len(recording.scans) // _MOMENTS, 1)
    for event in chain(recording.events if events is None else events, [None]):
        started = clock()
        ready = slam.finish() if event is None else feed(slam, event)
        unclaimed += clock() - started
        if ready:
            estimates += ready
            steps += [unclaimed / len(ready)] * len(ready)
            seconds, unclaimed = seconds + unclaimed, 0.0
            if len(estimates) > spacing * len(history):
                history.append(
                    Moment(ready[-1].t, slam.status().consistency, slam.calibration(), slam.dropped)
                )
    started = clock()
    estimates, chi2 = slam.hindsight() or (estimates, None)
    landmarks = slam.landmarks()
    seconds += unclaimed + clock() - started
    dropped = dict(recording.drops.counts + Counter(slam.dropped))
    learnt = slam.status().calibration
    findings = learnt.parameters(), learnt.by_sensor(), list(learnt.warnings().values())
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
    )
