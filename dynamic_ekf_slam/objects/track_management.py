"""The life of a track without an id: its existence, its confirmation, and its end.

Existence is that of `association.existence`. A sighting adds its log-likelihood ratio against
clutter.
"""

from collections import deque
from collections.abc import Iterator
from statistics import median

import numpy as np

from ..association import existence
from ..association.existence import GONE
from ..calibration.kinds import UNNAMED
from ..config import Config, is_set
from ..estimator.drops import Drops
from ..maths.geometry import Array, as_complex
from . import box_model
from .detections import DEEPEST, Detections
from .detector import Detector, merit
from .modes import FIXED, PARKED
from .track_table import Tracks

PROVEN = 3
"""Sightings; any two may pair by chance."""

SURE = 7.0
"""Log-odds of existing, at most."""

_MOST_FOR_A_HIT = 2.5  # log-odds; false detections repeat too, so no single hit proves much
_CONFIRMED_BOX, _CONFIRMED_POINT = 1.0, 3.0  # a detector has judged a box already
_STANDS, _MOVES = 0.97, 0.01  # probabilities of standing from which the kind is settled
_PAUSES = 0.2
_SHORTEST_STAND = 1.0  # s; a person may pause for less
_PROBATION = 10.0  # s for which a new landmark is watched, in case it walks off
_MOST_TENTATIVE = 1000
_GAPS, _LONGEST_GAP = 4.0, 5.0  # a track outlives so many usual gaps, each of at most so many scans
_EXPECTED = 0.15  # the visibility that is left after two misses
_SAME_SPEED = 1.0  # m/s


class Periods:
    """Each sensor's time between scans, which the timeouts follow unless they are set."""

    def __init__(self) -> None:
        self._numbers: dict[object, int] = {}
        self._stamps: list[deque[float]] = []
        self.values = np.empty(0)

    def note(self, source: object, t: float) -> int:
        """Returns the sensor's number."""
        if (number := self._numbers.setdefault(source, len(self._numbers))) == len(self._stamps):
            self._stamps.append(deque([t], maxlen=10))
            self.values = np.append(self.values, 0.0)
        if t > (stamps := self._stamps[number])[-1]:
            stamps.append(t)
            self.values[number] = median(
                b - a for a, b in zip(stamps, list(stamps)[1:], strict=False)
            )
        return number

    def timeouts(self, tracks: Tracks, name: str, config: Config) -> Array:
        """Of each track, for the parameter of this name."""
        if is_set(given := getattr(config, name)):
            return np.full(len(tracks), given)
        periods = self.values[tracks.source]
        return np.maximum(given, _GAPS * tracks.gap.clip(periods, _LONGEST_GAP * periods) - 1e-3)


def weigh(
    tracks: Tracks,
    detector: Detector,
    yaw: float,
    sensor: complex,
    hit: Array,
    seen: Detections | None,
    fits: Array,
) -> None:
    """The tracks in the rows `hit` have these detections and densities. Others are missed."""
    detector.turn(yaw)
    tracks.detectors[hit] |= detector.bit
    rows = np.flatnonzero((tracks.detectors & detector.bit > 0) & ~tracks.has_id)
    beams = as_complex(tracks.mixture(rows).mean()[:, :2]) - sensor
    is_hit, before = np.isin(rows, hit), tracks.odds[hit]
    sure = (tracks.hits[rows] >= PROVEN) & (tracks.odds[rows] > _CONFIRMED_POINT)
    detector.learn(beams[sure], is_hit[sure], tracks.visible[rows[sure]])

    tracks.odds[rows], tracks.visible[rows] = existence.after_misses(
        tracks.odds[rows], tracks.visible[rows], detector.detection(beams), True, True
    )
    if not seen:
        return
    ratios = np.log1p(detector.when_paired(seen) * (fits / detector.clutter(seen) - 1))
    gains = np.minimum(ratios, _MOST_FOR_A_HIT) + merit(seen)
    tracks.odds[hit], tracks.visible[hit] = np.minimum(before + gains, SURE), 1.0
    detector.confirmed += int(np.count_nonzero(tracks.hits[hit] == PROVEN))


def ended(tracks: Tracks, t: float, timeouts: Array) -> Array:
    """A mask of the tracks that have expired or faded, or that have proved to be landmarks."""
    gone = (tracks.seen < t - timeouts - 1e-6) | (~tracks.has_id & (tracks.odds < GONE))
    gone |= (tracks.landmark != "") & (tracks.born < t - _PROBATION)
    tentative = np.flatnonzero((tracks.name == "") & ~gone)
    if (excess := len(tentative) - _MOST_TENTATIVE) > 0:
        gone[tentative[tracks.odds[tentative].argsort(kind="stable")[:excess]]] = True
    return gone


def duplicates(tracks: Tracks, t: float) -> Array:
    """Two things cannot stand in one place: a mask of the tracks that lie in a better one's box."""
    gone = np.zeros(len(tracks), dtype=bool)
    hosts = np.flatnonzero(tracks.is_boxed & (tracks.seen == t) & tracks.is_alive)
    guests = np.flatnonzero(~tracks.has_id & (tracks.landmark == "") & (tracks.outline == 0))
    if len(hosts) and len(guests):
        mean = tracks.mixture().mean()
        down, across = np.nonzero(
            box_model.covers(tracks, hosts, mean, as_complex(mean[guests, :2]))
        )
        hosts, guests = hosts[down], guests[across]
        order = np.lexsort((tracks.odds, tracks.diagonals, tracks.hits, tracks.has_id)).argsort()
        kinds, speeds = tracks.kind, as_complex(mean[:, 2:4])
        alike = (kinds[hosts] == kinds[guests]) | (kinds[guests] == UNNAMED)
        together = abs(speeds[hosts] - speeds[guests]) < _SAME_SPEED
        # People may pass very close, so two that are both seen, and have long been, are two.
        doubtful = (tracks.hits[guests] < PROVEN) | (together & (tracks.seen[guests] < t))
        gone[guests[alike & doubtful & (order[guests] < order[hosts])]] = True
    return gone


def displaced(tracks: Tracks, t: float, sensor: complex) -> Array:
    """A mask of the boxes that are a track's which has just been missed, at the wrong depth.

    They are new, or seen far less often than that track. A depth that was taken from the
    background may be of any length.
    """
    gone = tracks.is_boxed & ~tracks.has_id & (tracks.seen == t) & (tracks.outline == 0)
    is_missed = (tracks.seen < t) & (tracks.visible > _EXPECTED) & (tracks.hits >= PROVEN)
    if gone.any() and len(missed := np.flatnonzero(tracks.is_boxed & is_missed)):
        beams = as_complex(tracks.mixture().mean()[:, :2]) - sensor + 1e-9
        ratios, widths = beams[gone, None] / beams[missed], tracks.size[missed, :2].min(axis=1)
        in_line = abs(np.angle(ratios)) * abs(beams[missed]) < 0.5 * widths
        alike = tracks.kind[gone, None] == tracks.kind[missed]
        is_rare = (tracks.born[gone, None] == t) | (tracks.gap[gone, None] > 2 * tracks.gap[missed])
        gone[gone] = (in_line & alike & is_rare & (abs(ratios) > 1 - DEEPEST)).any(axis=1)
        return gone
    return np.zeros(len(tracks), dtype=bool)


def standing(tracks: Tracks, t: float) -> Array:
    """A mask of the tracks of unknown kind that have just proved to be landmarks."""
    is_ripe = (tracks.odds > _CONFIRMED_POINT) & (tracks.born <= t - _SHORTEST_STAND)
    fixed, parked = tracks.weights[:, FIXED], tracks.weights[:, PARKED]
    is_fixed = (fixed + parked > _STANDS) & (fixed > parked) & (tracks.counts == 1)
    return tracks.is_unknown & is_ripe & is_fixed & (tracks.seen == t) & (tracks.landmark == "")


def moving(tracks: Tracks) -> Array:
    return (tracks.weights[:, FIXED] < _MOVES) & (tracks.weights[:, PARKED] < _PAUSES)


def confirm(
    tracks: Tracks, ready: Array, names: Iterator[str], config: Config, drops: Drops
) -> None:
    """Name those of the `ready` tracks that have proved to be objects."""
    needed = np.where(tracks.is_boxed, _CONFIRMED_BOX, _CONFIRMED_POINT)
    ready = ready & (tracks.name == "") & (tracks.landmark == "") & (tracks.odds >= needed)
    if len(rows := np.flatnonzero(ready & (~tracks.is_unknown | moving(tracks)))):
        room = max(config.max_objects - len(tracks.by_name), 0)
        drops.add("too_many_objects", "a new object exceeds max_objects", len(rows[room:]))
        tracks.name[rows[:room]] = [next(names) for _ in rows[:room]]
        tracks.renamed()
