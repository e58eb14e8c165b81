"""Makes the tracks of a finished recording fit for labelling.

Online, a track is reported on a guess: before it has proved real, and after it has gone. In
hindsight it is real, runs from its first sighting to its last, and has one size and one class.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ..data import Estimate, TrackedObject
from ..maths.geometry import as_pose, compose, inverse, transform, wrap
from ..objects.track_management import PROVEN
from ..step_input import OBJECT, Observation

_HIGHEST = 1e6  # m; a box without a height has NaN


@dataclass
class _Record:
    """What the filter made of one object at each of its sightings.

    It has allowed for boxes that are flipped, or cut, or have their sides swapped.
    """

    sizes: list[tuple[float, float, float]] = field(default_factory=list)
    classes: Counter[str] = field(default_factory=Counter)
    yaws: dict[float, float] = field(default_factory=dict)  # by time
    heights: dict[float, float] = field(default_factory=dict)


class Labels:
    def __init__(self) -> None:
        self._given: set[str] = set()  # ids that came with the input, which vouches for them
        self._records: dict[str, _Record] = {}

    def note(self, observation: Observation, named: list[Observation], online: Estimate) -> None:
        """The filter has taken this observation, under these names."""
        self._given.update(name for name, _ in observation.point_keys)
        self._given.update(box.object_id for box in observation.boxes)
        self._given.update(each.label for each in observation.unassociated if each.kind == OBJECT)
        boxes = {box.object_id: box for part in named for box in part.boxes}
        for each in online.objects:
            if box := boxes.get(each.id):
                record = self._records.setdefault(each.id, _Record())
                record.sizes.append(each.size)
                record.classes[each.class_id] += bool(each.class_id)
                if each.heading_known:
                    record.yaws[online.t] = each.state[2]
                if abs(box.height) < _HIGHEST:
                    record.heights[online.t] = box.height

    def cleaned(self, estimates: list[Estimate]) -> list[Estimate]:
        tracks: dict[str, dict[int, TrackedObject]] = {}
        for row, estimate in enumerate(estimates):
            for each in estimate.objects:
                tracks.setdefault(each.id, {})[row] = each
        objects: list[list[TrackedObject]] = [[] for _ in estimates]
        times = [estimate.t for estimate in estimates]
        for name, track in tracks.items():
            seen = [row for row, each in track.items() if each.last_seen == times[row]]
            if len(seen) < PROVEN and name not in self._given:
                continue
            spanned = _spanned(track, seen, times)
            if name in self._records:
                _unify(spanned, times, self._records[name])
            for row, each in spanned.items():
                objects[row].append(each)
        return [replace(each, objects=own) for each, own in zip(estimates, objects, strict=True)]


def _spanned(
    track: dict[int, TrackedObject], seen: list[int], times: list[float]
) -> dict[int, TrackedObject]:
    """The sightings, and the gaps between them that the track has outlived."""
    kept = {row: track[row] for row in seen}
    for first, last in pairwise(seen):
        gap = range(first + 1, last)
        if not gap or not all(row in track for row in gap):
            continue
        ends = np.array([track[first].state, track[last].state])
        ends[1, 2] = ends[0, 2] + wrap(ends[1, 2] - ends[0, 2])
        span = [0.0, times[last] - times[first]]
        course = CubicHermiteSpline(span, ends[:, :3], ends[:, 3:])  # of least acceleration
        for row in gap:
            coasted, t = track[row], times[row] - times[first]
            state = np.append(course(t), course(t, 1))
            state[2] = wrap(state[2])
            state[2::3] *= coasted.heading_known
            moved = compose(as_pose(state), inverse(as_pose(coasted.state)))
            kept[row] = replace(coasted, state=state, features=transform(moved, coasted.features))
    return kept


def _unify(track: dict[int, TrackedObject], times: list[float], record: _Record) -> None:
    """One size, one class, and the front that most boxes had. A box's term knows no front."""
    length, width, height = np.median(record.sizes, axis=0).tolist()
    class_id = record.classes.most_common(1)[0][0]
    turns = [
        each.state[2] - record.yaws[times[row]]
        for row, each in track.items()
        if times[row] in record.yaws
    ]
    is_flipped = np.cos(turns).sum() < 0
    when, heights = np.array(list(record.heights.items()) or [(0.0, 0.0)]).T
    levels = np.interp([times[row] for row in track], when, heights).tolist()
    for each, z in zip(track.values(), levels, strict=True):
        each.z = z
        each.size, each.class_id = (length, width, height), class_id
        each.state[2] = wrap(each.state[2] + np.pi * is_flipped)
