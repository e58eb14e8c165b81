"""Shape models: the variables and terms that an object's features contribute."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..maths.geometry import Array
from ..maths.sensing import locate, observe, relative_pose
from .cost import RunningCost, whitening
from .terms import BODY_SIGHTING, BOX, RIGIDITY, SIGHTING

_RIGIDITY = np.eye(2) / 0.01  # a feature keeps its place on its object to a centimetre
_TEMPLATE_MEMORY = 50  # sightings


@dataclass
class Sighting:
    """Features of one object in one scan, and the names of the ego's and the object's poses."""

    ego: Hashable
    pose: Hashable
    ids: list[str]
    positions: Array
    covariances: Array


class Shape(ABC):
    """One object's features."""

    fixes_frame = False
    """Whether it pins the object's frame by itself; otherwise the first pose is pinned."""

    def __init__(self, cost: RunningCost, owner: Hashable) -> None:
        self._cost = cost
        self._owner = owner

    @abstractmethod
    def sight(self, sighting: Sighting) -> None:
        """Add the variables and terms of a sighting."""

    @abstractmethod
    def points(self) -> dict[str, Array]:
        """Each feature in the object's frame."""

    @abstractmethod
    def forget(self, ids: list[str]) -> list[Hashable]:
        """Let these features go, and return the variables that are no longer needed."""

    def release(self, pose: Hashable) -> list[Hashable]:
        """The variables that leave the window together with this pose."""
        return []

    def _in_body(self, sighting: Sighting) -> Array:
        pose, ego = self._cost.values([sighting.pose, sighting.ego]).reshape(2, 3)
        return locate(relative_pose(pose, ego)[0], sighting.positions)[0]


class BodyPoints(Shape):
    """A rigid cloud: one variable for each feature, in the object's frame."""

    def __init__(self, cost: RunningCost, owner: Hashable) -> None:
        super().__init__(cost, owner)
        self._names: dict[str, Hashable] = {}
        self._made = 0

    def sight(self, sighting: Sighting) -> None:
        if new := [row for row, name in enumerate(sighting.ids) if name not in self._names]:
            names = [(self._owner, "point", self._made + i) for i in range(len(new))]
            self._made += len(new)
            self._names.update(zip((sighting.ids[row] for row in new), names, strict=True))
            self._cost.add_variables(names, self._in_body(sighting)[new])
        variables = [(sighting.ego, sighting.pose, self._names[name]) for name in sighting.ids]
        roots = whitening(sighting.covariances)
        self._cost.add_terms(BODY_SIGHTING, variables, sighting.positions, roots)

    def points(self) -> dict[str, Array]:
        values = self._cost.values(self._names.values()).reshape(-1, 2)
        return dict(zip(self._names, values, strict=True))

    def forget(self, ids: list[str]) -> list[Hashable]:
        return [self._names.pop(name) for name in ids if name in self._names]


class WorldPoints(Shape):
    """A variable for every feature at every time, each tied to the one before by the motion."""

    def __init__(self, cost: RunningCost, owner: Hashable) -> None:
        super().__init__(cost, owner)
        self._latest: dict[str, Hashable] = {}  # the pose at which each feature was last seen
        self._seen_at: dict[Hashable, list[Hashable]] = {}

    def sight(self, sighting: Sighting) -> None:
        cost, pose, ids = self._cost, sighting.pose, sighting.ids
        new = [row for row, name in enumerate(ids) if (pose, name) not in cost]
        names: list[Hashable] = [(pose, ids[row]) for row in new]
        cost.add_variables(names, locate(cost.values([sighting.ego]), sighting.positions[new])[0])
        self._seen_at.setdefault(pose, []).extend(names)
        variables = [(sighting.ego, (pose, name)) for name in ids]
        cost.add_terms(SIGHTING, variables, sighting.positions, whitening(sighting.covariances))
        again = [(self._latest[ids[row]], ids[row]) for row in new if ids[row] in self._latest]
        links = [(then, (then, name), pose, (pose, name)) for then, name in again]
        cost.add_terms(RIGIDITY, links, np.zeros(len(links)), _RIGIDITY)
        self._latest.update(dict.fromkeys(ids, pose))

    def points(self) -> dict[str, Array]:
        names = (key for name, pose in self._latest.items() for key in (pose, (pose, name)))
        values = self._cost.values(names).reshape(-1, 5)
        return dict(zip(self._latest, observe(values[:, :3], values[:, 3:])[0], strict=True))

    def forget(self, ids: list[str]) -> list[Hashable]:
        for name in ids:
            self._latest.pop(name, None)
        return []

    def release(self, pose: Hashable) -> list[Hashable]:
        self._latest = {name: then for name, then in self._latest.items() if then != pose}
        return self._seen_at.pop(pose, [])


class Boxes(Shape):
    """Features never enter the cost. They are fitted to a template, and the fit is a box term."""

    fixes_frame = True

    def __init__(self, cost: RunningCost, owner: Hashable) -> None:
        super().__init__(cost, owner)
        self._template: dict[str, Array] = {}
        self._counts: dict[str, int] = {}

    def sight(self, sighting: Sighting) -> None:
        """The pose's first guess is already that fit."""
        for name, point in zip(sighting.ids, self._in_body(sighting), strict=True):
            count = self._counts[name] = min(self._counts.get(name, 0) + 1, _TEMPLATE_MEMORY)
            old = self._template.get(name, point)
            self._template[name] = old + (point - old) / count
        ego, pose = self._cost.values([sighting.ego, sighting.pose]).reshape(2, 3)
        box = relative_pose(ego, pose)[0]
        by_box = locate(box, np.array([self._template[name] for name in sighting.ids]))[1]
        jacobian = (whitening(sighting.covariances) @ by_box).reshape(-1, 3)
        # The root of the fit's information, which has rank two for a single point.
        root = scipy.linalg.qr(np.vstack([jacobian, np.zeros(3)]), mode="r")[0][:3]
        self._cost.add_terms(BOX, [(sighting.ego, sighting.pose)], box, root)

    def points(self) -> dict[str, Array]:
        return self._template

    def forget(self, ids: list[str]) -> list[Hashable]:
        for name in ids:
            del self._template[name], self._counts[name]
        return []
