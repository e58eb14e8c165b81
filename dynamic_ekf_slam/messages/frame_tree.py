"""tf's tree of frames. It stands in for tf2's buffer, so that a bag is read as the node reads."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import matmul

from .mounts import CENTRED, Mount, is_rigid
from .wire import Link, time_of

_MEMORY = 10.0  # s, as in tf2
_MOST_SAMPLES = 10_000  # of one link
_MOST_FRAMES = 2_000  # beyond which the longest silent go
_RESTART = 1.0  # s; a stamp further back than this may begin a new timeline


class Fixed:
    """A link that holds at all times."""

    oldest, newest = -math.inf, math.inf

    def __init__(self, parent: str, mount: Mount) -> None:
        self._parent, self._mount = parent, mount

    def parent(self, _t: float) -> str:
        return self._parent

    def at(self, _t: float) -> Mount:
        return self._mount


class Moving:
    """A link's recent poses, each with the parent that it had then."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._samples: list[tuple[str, Sequence[float]]] = []
        self.oldest, self.newest = math.inf, -math.inf

    def add(self, t: float, parent: str, pose: Sequence[float], now: float) -> None:
        """An old sample is filed among the rest, unless the time `now` has gone back with it."""
        times, samples = self._times, self._samples
        if t < self.newest - _RESTART and now < (t + self.newest) / 2:
            del times[:], samples[:]
        elif t < self.newest - _MEMORY:
            return
        place = len(times) if t > self.newest else bisect_right(times, t)
        if t > self.newest or (parent, pose) not in samples[bisect_left(times, t) : place]:
            times.insert(place, t)
            samples.insert(place, (parent, pose))
        if t > times[0] + 2 * _MEMORY or len(times) > _MOST_SAMPLES:
            stale = max(bisect_left(times, t - _MEMORY) - 1, len(times) - _MOST_SAMPLES // 2)
            del times[:stale], samples[:stale]
        self.oldest, self.newest = times[0], times[-1]

    def parent(self, t: float) -> str:
        return self._samples[-1 if t >= self.newest else self._before(t)][0]

    def at(self, t: float) -> Mount:
        """Interpolated, but not between two parents; outside the span, the nearest."""
        before = self._before(t)
        start, (parent, pose) = self._times[before], self._samples[before]
        if not start < t < self.newest or self._samples[before + 1][0] != parent:
            return Mount.of(pose)
        share = (t - start) / (self._times[before + 1] - start)
        return Mount.of(_between(pose, self._samples[before + 1][1], share))

    def _before(self, t: float) -> int:
        return max(bisect_right(self._times, t) - 1, 0)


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
        self.now = math.inf
        """The stamp of the robot's latest input, which shows when time has gone back."""
        self._links: dict[str, Fixed | Moving] = {}  # by child
        self._routes: dict[tuple[str, str], Route | None] = {}  # with each frame's newest parent
        self._settled = -math.inf  # no frame has changed its parent since this time
        self._refusals: dict[str, str] = {}  # by child

    @property
    def frames(self) -> list[str]:
        """Those that have a parent."""
        return list(self._links)

    def fix(self, links: Iterable[Link]) -> None:
        """Those of /tf_static."""
        for link in filter(self._accepts, links):
            self._attach(link.child, Fixed(link.parent, Mount.of(link.pose)))

    def move(self, links: Iterable[Link]) -> None:
        """Those of /tf."""
        for link in filter(self._accepts, links):
            known, t = self._links.get(link.child), time_of(link.stamp)
            if not isinstance(known, Moving):
                self._attach(link.child, known := Moving())
            elif link.parent != known.parent(math.inf):
                self._settled = max(self._settled, known.newest, t)
                self._routes.clear()
            known.add(t, link.parent, link.pose, self.now)

    def route(self, target: str, source: str, t: float = math.inf) -> Route | None:
        """None if they are not connected at that time."""
        if t <= self._settled:
            return self._find(target, source, t)
        if (target, source) not in self._routes:
            if len(self._routes) > _MOST_FRAMES:
                self._routes.clear()
            self._routes[target, source] = self._find(target, source, math.inf)
        return self._routes[target, source]

    def root(self, frame: str, world: str) -> str:
        """The frame's highest ancestor below `world`."""
        line = self.lineage(frame)
        return line[line.index(world, 1) - 1] if world in line[1:] else line[-1]

    def lineage(self, frame: str, t: float = math.inf) -> list[str]:
        """The frame and its ancestors."""
        line = [frame]
        while (link := self._links.get(line[-1])) and (parent := link.parent(t)) not in line:
            line.append(parent)
        return line

    def refusal(self, frame: str) -> str:
        """Why the link that would lead on from the top of the frame's tree was ignored, if so."""
        return self._refusals.get(self.lineage(frame)[-1], "")

    def _accepts(self, link: Link) -> bool:
        if not (link.parent and link.child) or link.parent == link.child:
            fault = "does not name two different frames"
        elif not is_rigid(link.pose):
            fault = "has a zero quaternion, or a number that is not finite"
        else:
            return True
        if len(self._refusals) >= _MOST_FRAMES:
            self._refusals.clear()
        self._refusals[link.child] = f"the transform of {link.child!r} {fault}, so tf ignores it"
        return False

    def _attach(self, child: str, motion: Fixed | Moving) -> None:
        if len(self._links) >= _MOST_FRAMES:
            liveliest = sorted(self._links.items(), key=lambda item: -item[1].newest)
            self._links = dict(liveliest[: _MOST_FRAMES // 2])
        self._links[child] = motion
        self._routes.clear()

    def _find(self, target: str, source: str, t: float) -> Route | None:
        lines = self.lineage(target, t), self.lineage(source, t)
        shared = next((frame for frame in lines[0] if frame in lines[1]), None)
        if shared is None:
            return None
        one, other = (line[: line.index(shared)] for line in lines)
        return Route(
            [self._links[frame] for frame in one],
            [self._links[frame] for frame in other],
            frozenset([*one, *other, shared]),
        )


def _between(start: Sequence[float], end: Sequence[float], share: float) -> list[float]:
    """Along a straight line, and at a steady rate the shorter way round."""
    lengths = math.hypot(*start[3:]), math.hypot(*end[3:])
    cosine = sum(a * b for a, b in zip(start[3:], end[3:], strict=True)) / math.prod(lengths)
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    early = math.sin((1 - share) * angle) / lengths[0]
    late = math.copysign(math.sin(share * angle), cosine) / lengths[1]
    weights = [(1 - share, share)] * 3 + [(early / angle, late / angle)] * 4
    return [u * a + v * b for (u, v), a, b in zip(weights, start, end, strict=True)]
