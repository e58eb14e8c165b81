"""What /diagnostics says: figures, and a plain hint for each usual mistake. Needs no ROS."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Protocol

from ...config import Config
from ...data import DEAD_RECKONING, LOST, UNSURE
from ...messages.remedies import REMEDIES, ROUTINE, WITHOUT_ODOMETRY
from ...pipeline.result import percentiles_ms
from ...pipeline.slam import Slam

OK, WARN, ERROR = range(3)
_SILENCE = 2.0  # s
_STALLED = 0.5  # s without any input, from which a clock that stands still is a pause
_OTHER_CLOCK = 5.0  # s
_RECENT = 5.0  # s for which a drop still counts as a problem

_USUAL_INPUTS = ("odom", "features", "static_detections", "object_detections")  # always reported
_LATE_SCANS = 3  # when time restarts, a scan or two look very late before odometry shows why
_LEAST_SCANS = 20  # from which rates and step times mean something
_LONGEST_BACKLOG = 3600.0  # s of stamps that the queues may hold in a fast replay
_PAUSED = "paused: the simulated time on /clock stands still"
_UNSURE = "unsure: what is seen fits more than one pose; drive on past landmarks"
_DEAD_RECKONING = "dead reckoning: no landmark has been seen for a while, so the uncertainty grows"


class Graph(Protocol):
    """What the ROS graph shows of an input."""

    is_paused: bool

    def obstacle(self, topic: str) -> str: ...

    def fault(self, topic: str) -> str: ...

    def is_expected(self, topic: str) -> bool: ...


@dataclass
class _Input:
    count: int = 0
    stamp: float = math.nan
    zero_stamps: int = 0
    clock_offset: float = 0.0  # the stamp less the node's clock on arrival
    odometry_offset: float = math.nan  # the stamp less the odometry's newest
    lead: tuple[float, float] | None = None  # a stamp that odometry has yet to reach, and when
    arrivals: deque[float] = field(default_factory=lambda: deque(maxlen=50))
    stamps: deque[float] = field(default_factory=lambda: deque(maxlen=50))

    @property
    def period(self) -> float:
        """By the stamps, which neither a burst nor a fast replay squeezes."""
        span = self.stamps[-1] - self.stamps[0] if len(self.stamps) >= _LEAST_SCANS else 0.0
        return span / (len(self.stamps) - 1) if span > 0 else math.inf

    def is_on_another_clock(self, now: float) -> bool:
        lasting = self.lead is not None and now - self.lead[1] > _SILENCE
        return self.odometry_offset < -_OTHER_CLOCK or (
            self.odometry_offset > _OTHER_CLOCK and lasting
        )

    def rate(self, now: float) -> float:
        times = self.arrivals
        live = len(times) > 1 and now - times[-1] < _SILENCE and times[-1] > times[0]
        return (len(times) - 1) / (times[-1] - times[0]) if live else 0.0


class Health:
    """`names` maps each input to its resolved topic. `now` is always monotonic wall time."""

    def __init__(self, names: Mapping[str, str], now: float) -> None:
        self._names = names
        self._began = now  # or when the clock last stood still
        self._inputs = {topic: _Input() for topic in names}
        self._delays: deque[float] = deque(maxlen=100)
        self._counts: dict[str, int] = {}
        self._dropped_at: dict[str, float] = {}
        self._first_odometry = math.inf  # the stamp at which this timeline began
        self._restarted_at = -math.inf
        self._late_scans: deque[float] = deque(maxlen=_LATE_SCANS)  # when they came
        self._has_landmarks = False
        self.last_scan: float | None = None
        self.estimator_seconds = 0.0

    def has_heard(self, topic: str) -> bool:
        return bool(self._inputs[topic].count)

    def restarted(self, now: float) -> None:
        self._first_odometry, self._restarted_at = self._inputs["odom"].stamp, now
        self._late_scans.clear()
        self._has_landmarks = False

    def received(self, topic: str, stamp: float, now: float, clock: float, config: Config) -> None:
        source = self._inputs[topic]
        source.count += 1
        source.zero_stamps = source.zero_stamps + 1 if stamp == 0 else 0
        source.stamp, source.clock_offset = stamp, stamp - clock
        if config.motion == "odometry":
            source.odometry_offset = stamp - self._inputs["odom"].stamp
        source.arrivals.append(now)
        source.stamps.append(stamp)
        if topic == "odom" and source.count == 1:
            self._first_odometry = stamp
        late = -source.odometry_offset
        if late > config.max_delay and self._first_odometry <= stamp < (
            self.last_scan or -math.inf
        ):
            self._late_scans.extend([now] * (1 if late > config.time_jump else _LATE_SCANS))
        # Under load, scans overtake odometry. That shows as a lead which is soon made up.
        if source.lead is None or self._inputs["odom"].stamp >= source.lead[0]:
            source.lead = stamp, now

    def published(self, stamp: float, delay: float) -> None:
        self.last_scan = stamp
        self._delays.append(delay)

    def new_drops(self, slam: Slam, now: float) -> dict[str, str]:
        """For each reason whose count has risen since the last call, a line that explains it."""
        counts, before, self._counts = slam.dropped, self._counts, slam.dropped
        risen = [reason for reason, count in counts.items() if count > before.get(reason, 0)]
        self._dropped_at.update(dict.fromkeys(risen, now))
        return {reason: self._explained(slam, reason, now) for reason in risen}

    def is_harmless(self, reason: str, now: float) -> bool:
        return reason in ROUTINE or (reason in REMEDIES and not self._remedy(reason, now))

    def values(self, slam: Slam, now: float) -> dict[str, str]:
        status = slam.status()
        values = {"estimator": slam.config.estimator, "scans": str(status.scans)}
        for topic, source in self._inputs.items():
            if not source.count and topic not in _USUAL_INPUTS:
                continue
            values[f"received.{topic}"] = str(source.count)
            values[f"rate_hz.{topic}"] = f"{source.rate(now):.1f}"
            if source.count:
                values[f"age_s.{topic}"] = f"{-source.clock_offset:.3f}"
        for name, samples in (("delay_ms", self._delays), ("step_ms", status.step_seconds)):
            values |= {f"{name}.{k}": f"{v:.3f}" for k, v in percentiles_ms(list(samples)).items()}
        values["estimator_seconds"] = f"{self.estimator_seconds:.6f}"
        values["state_size"] = str(status.state_size)
        values["queued_scans"] = str(status.queued_scans)
        values["fusible_scans"] = str(status.fusible_scans)
        if status.consistency is not None:
            values["innovation_consistency"] = f"{status.consistency:.3g}"
        return values | {f"dropped.{reason}": str(n) for reason, n in sorted(slam.dropped.items())}

    def verdict(
        self, slam: Slam, tracking: str, now: float, frame_faults: list[str], graph: Graph
    ) -> tuple[int, list[str]]:
        """The level, and the hints with the gravest first."""
        detections = [topic for topic in self._inputs if topic != "odom"]
        is_paused = graph.is_paused and now - self._last_arrival(list(self._inputs)) > _STALLED
        if is_paused:
            self._began = now
        errors = self._no_odometry(now, graph) if slam.config.motion == "odometry" else []
        errors += self._clocks(now)
        hints, doubts, blind = slam.warnings(), self._doubts(slam, tracking), []
        if not any(self._inputs[topic].count for topic in detections):
            errors += self._silence("detections", detections, now, graph)
        else:
            # A detector may be quiet while it sees nothing, so silence alone is no fault.
            for topic in detections:
                is_used = self._inputs[topic].count or graph.is_expected(topic)
                if is_used and (silence := self._silence("detections", [topic], now, graph)):
                    blind += silence if _DEAD_RECKONING in doubts or graph.fault(topic) else []
        errors += [hint for name, hint in hints.items() if name == LOST]
        warnings = frame_faults + doubts
        warnings += [
            self._explained(slam, reason, now)
            for reason, when in self._dropped_at.items()
            if now - when < _RECENT and self._remedy(reason, now) and reason in slam.dropped
        ]
        warnings += blind + self._timing(slam, now)
        warnings += [hint for name, hint in hints.items() if name != LOST]
        level = ERROR if errors else WARN if warnings else OK
        return level, errors + warnings + [_PAUSED] * is_paused

    def _no_odometry(self, now: float, graph: Graph) -> list[str]:
        advice = "" if self.has_heard("odom") else f"; {WITHOUT_ODOMETRY}"
        return [hint + advice for hint in self._silence("odometry", ["odom"], now, graph)]

    def _doubts(self, slam: Slam, tracking: str) -> list[str]:
        """Dead reckoning is how a robot works that tracks only objects."""
        if tracking == DEAD_RECKONING:
            self._has_landmarks = self._has_landmarks or not slam.map().is_empty
            return [_DEAD_RECKONING] if self._has_landmarks else []
        return [_UNSURE] if tracking == UNSURE else []

    def _remedy(self, reason: str, now: float) -> str:
        """None for what comes of starting beside a running robot, or of a restart of time."""
        late = self._late_scans
        if reason == "too_old" and (len(late) < _LATE_SCANS or now - late[-1] > _RECENT):
            return ""
        if reason == "stray_stamp" and now - self._restarted_at < 2 * _RECENT:
            return ""
        return REMEDIES.get(reason, "")

    def _explained(self, slam: Slam, reason: str, now: float) -> str:
        remedy = f"; {text}" if (text := self._remedy(reason, now)) else ""
        return f"{reason} ({slam.dropped[reason]}): {slam.drops.details[reason]}{remedy}"

    def _silence(self, what: str, topics: list[str], now: float, graph: Graph) -> list[str]:
        used = [topic for topic in topics if self._inputs[topic].count]
        last = max(self._last_arrival(topics), self._began)
        if now - last <= _SILENCE:
            return []
        named = used or [
            each for each in topics if each in _USUAL_INPUTS or graph.is_expected(each)
        ]
        causes = "; ".join(f"{self._names[topic]}: {graph.obstacle(topic)}" for topic in named)
        return [f"no {what} for {now - last:.0f} s ({causes})"]

    def _last_arrival(self, topics: list[str]) -> float:
        arrivals = (self._inputs[topic].arrivals for topic in topics)
        return max((times[-1] for times in arrivals if times), default=-math.inf)

    def _clocks(self, now: float) -> list[str]:
        hints = []
        for topic, source in self._inputs.items():
            name = self._names[topic]
            if not source.count or now - source.arrivals[-1] > _RECENT:
                continue
            if source.zero_stamps > 1:
                hints.append(f"{name} is stamped 0; fill in header.stamp")
            elif topic != "odom" and source.is_on_another_clock(now):
                side = "ahead of" if source.odometry_offset > 0 else "behind"
                hints.append(
                    f"{name} is stamped {abs(source.odometry_offset):.1f} s {side} "
                    f"{self._names['odom']}; are they on one clock?"
                )
        return hints

    def _timing(self, slam: Slam, now: float) -> list[str]:
        hints, status, odometry = [], slam.status(), self._inputs["odom"]
        is_hurried = odometry.rate(now) * odometry.period > 1.5
        lag = _LONGEST_BACKLOG if is_hurried else _OTHER_CLOCK
        if odometry.rate(now) and not -lag <= odometry.clock_offset <= _OTHER_CLOCK:
            hints.append(
                f"{self._names['odom']} is stamped {odometry.clock_offset:+.1f} s from this node's "
                "clock; check use_sim_time"
            )
        period = min(source.period for topic, source in self._inputs.items() if topic != "odom")
        if status.scans >= _LEAST_SCANS and median(status.step_seconds) > 0.9 * period:
            hints.append("a step takes as long as the time between scans; send fewer detections")
        return hints
