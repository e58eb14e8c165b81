"""tf's tree of frames. It stands in for tf2's buffer, so that a bag is read as the node reads."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import matmul

from .mounts import CENTRED, Mount, is_rigid
from .wire import Link, time_of

_MEMORY = 10.0  # s, as in tf2
_MOST_SAMPLES = 10_000  # of one link
_MOST_FRAMES = 2_000  # beyond which the longest silent go
_RESTART = 1.0  # s; a stamp further back than this begins a new timeline


class Fixed:
    """A link that holds at all times."""

    oldest, newest = -math.inf, math.inf

    def __init__(self, mount: Mount) -> None:
        self._mount = mount

    def at(self, _t: float) -> Mount:
        return self._mount


class Moving:
    """A link's recent poses."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._poses: list[Sequence[float]] = []
        self.oldest, self.newest = math.inf, -math.inf

    def add(self, t: float, pose: Sequence[float]) -> None:
        times, poses = self._times, self._poses
        if t < self.newest - _RESTART:
            del times[:], poses[:]
        place = len(times) if t > self.newest else bisect_left(times, t)
        if place == len(times) or times[place] != t:
            times.insert(place, t)
            poses.insert(place, pose)
        if t > times[0] + 2 * _MEMORY or len(times) > _MOST_SAMPLES:
            stale = max(bisect_left(times, t - _MEMORY) - 1, len(times) - _MOST_SAMPLES // 2)
            del times[:stale], poses[:stale]
        self.oldest, self.newest = times[0], times[-1]

    def at(self, t: float) -> Mount:
        """Interpolated; outside the span, the nearest."""
        after = min(bisect_left(self._times, t), len(self._times) - 1)
        if not after or self._times[after] <= t:
            return Mount.of(self._poses[after])
        start, end = self._times[after - 1 : after + 1]
        share = (t - start) / (end - start)
        return Mount.of(_between(self._poses[after - 1], self._poses[after], share))


@dataclass(frozen=True)
class Route:
    """The links from two frames up to their common ancestor, and the frames on the way."""

    from_target: Sequence[Fixed | Moving] = ()
    from_source: Sequence[Fixed | Moving] = ()
    frames: frozenset[str] = frozenset()

    @property
    def span(self) -> tuple[float, float]:
        """The times for which every link is known."""
        links = *self.from_target, *self.from_source
        return (
            max((link.oldest for link in links), default=-math.inf),
            min((link.newest for link in links), default=math.inf),
        )

    def at(self, t: float) -> Mount:
        """What carries the source's coordinates into the target's."""
        target, source = (
            reduce(matmul, [link.at(t) for link in reversed(links)], CENTRED)
            for links in (self.from_target, self.from_source)
        )
        return target.inverse() @ source


class FrameTree:
    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Fixed | Moving]] = {}  # by child, with its parent
        self._routes: dict[tuple[str, str], Route | None] = {}

    def fix(self, links: Iterable[Link]) -> None:
        """Those of /tf_static."""
        for link in links:
            if is_rigid(link.pose):
                self._attach(link, Fixed(Mount.of(link.pose)))

    def move(self, links: Iterable[Link]) -> None:
        """Those of /tf."""
        for link in links:
            if is_rigid(link.pose):
                parent, known = self._links.get(link.child, ("", None))
                if parent != link.parent or not isinstance(known, Moving):
                    self._attach(link, known := Moving())
                known.add(time_of(link.stamp), link.pose)

    def route(self, target: str, source: str) -> Route | None:
        """None if they are not connected."""
        if (target, source) not in self._routes:
            if len(self._routes) > _MOST_FRAMES:
                self._routes.clear()
            self._routes[target, source] = self._find(target, source)
        return self._routes[target, source]

    def root(self, frame: str, world: str) -> str:
        """The frame's highest ancestor below `world`."""
        line = self._lineage(frame)
        return line[line.index(world, 1) - 1] if world in line[1:] else line[-1]

    def _attach(self, link: Link, motion: Fixed | Moving) -> None:
        if len(self._links) >= _MOST_FRAMES:
            liveliest = sorted(self._links.items(), key=lambda item: -item[1][1].newest)
            self._links = dict(liveliest[: _MOST_FRAMES // 2])
        self._links[link.child] = link.parent, motion
        self._routes.clear()

    def _find(self, target: str, source: str) -> Route | None:
        lines = self._lineage(target), self._lineage(source)
        shared = next((frame for frame in lines[0] if frame in lines[1]), None)
        if shared is None:
            return None
        one, other = (line[: line.index(shared)] for line in lines)
        return Route(
            [self._links[frame][1] for frame in one],
            [self._links[frame][1] for frame in other],
            frozenset([*one, *other, shared]),
        )

    def _lineage(self, frame: str) -> list[str]:
        line = [frame]
        while line[-1] in self._links and self._links[line[-1]][0] not in line:
            line.append(self._links[line[-1]][0])
        return line


def _between(start: Sequence[float], end: Sequence[float], share: float) -> list[float]:
    """Along a straight line, and at a steady rate the shorter way round."""
    lengths = math.hypot(*start[3:]), math.hypot(*end[3:])
    cosine = sum(a * b for a, b in zip(start[3:], end[3:], strict=True)) / math.prod(lengths)
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    early = math.sin((1 - share) * angle) / lengths[0]
    late = math.copysign(math.sin(share * angle), cosine) / lengths[1]
    weights = [(1 - share, share)] * 3 + [(early / angle, late / angle)] * 4
    return [u * a + v * b for (u, v), a, b in zip(weights, start, end, strict=True)]
