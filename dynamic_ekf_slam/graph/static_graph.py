"""The ego and the landmarks in a running cost."""

from collections.abc import Hashable, Iterable

import numpy as np

from ..estimator.protocol import Start
from ..maps.tree import Map, MapBlock
from ..maths.geometry import Array, Pose
from ..maths.linalg import diagonal_blocks
from ..maths.motion import propagate
from ..maths.sensing import locate
from ..step_input import Motion, Observation
from .cost import Names, RunningCost, whitening
from .terms import ADDITIVE_STEP, BETWEEN, POSE_PRIOR, SIGHTING

LEAST_STEP_VARIANCE = 1e-9  # information form cannot hold a step that is exact
_FIXED_VARIANCE = 1e-10


class StaticGraph:
    """Ego poses are named by their number, and landmarks by their id.

    A landmark outside the cost has a prior for when it is seen again. That is the joint one of a
    loaded map's root block, and otherwise only its own marginal.
    """

    def __init__(self, cost: RunningCost, start: Start) -> None:
        self.cost = cost
        self.ego = 0
        self.last_seen: dict[str, int] = {}  # of those in the cost, the longest unseen first
        self._drops = start.drops
        self._fixed = start.config.localization
        self._outside: dict[str, MapBlock] = {}
        if start.map:
            loaded = start.map.landmarks()
            self._put_outside(loaded.ids, loaded.positions, loaded.covariances)
            for root in () if self._fixed else start.map.roots():
                self._outside.update(dict.fromkeys(map(str, root.keys), root))
        self.place(start.pose, start.covariance)

    @property
    def pose(self) -> Array:
        return self.cost.values([self.ego])

    @property
    def outside(self) -> Iterable[MapBlock]:
        return {id(block): block for block in self._outside.values()}.values()

    def next_ego(self, guess: Array) -> None:
        self.ego += 1
        self.cost.add_variables([self.ego], guess, poses=True)

    def place(self, pose: Pose, covariance: Array) -> None:
        self.next_ego(np.array(pose))
        self.cost.add_terms(POSE_PRIOR, [[self.ego]], np.array(pose), whitening(covariance))

    def move(self, motion: Motion) -> None:
        """The state propagation term."""
        step, root = np.array(motion.step), whitening(motion.covariance, LEAST_STEP_VARIANCE)
        self.next_ego(propagate(self.pose, step)[0])
        self.cost.add_terms(BETWEEN, [[self.ego - 1, self.ego]], step, root)

    def move_additively(self, step: Array, noise: Array) -> None:
        self.next_ego(self.pose + step)
        root = whitening(noise, LEAST_STEP_VARIANCE)
        self.cost.add_terms(ADDITIVE_STEP, [[self.ego - 1, self.ego]], step, root)

    def split(self, observation: Observation) -> tuple[Observation, Observation]:
        """The sightings of known landmarks, which are then in the cost, and those of new ones."""
        ids = observation.landmark_ids
        for name in ids:
            if name in self._outside and name not in self.cost:
                self._bring_in(self._outside[name])
        known = [name in self.cost for name in ids]
        new = [not (old or self._fixed) for old in known]
        if self._fixed:
            self._drops.add("not_in_map", "the fixed map lacks a landmark", known.count(False))
        for name, old, fresh in zip(ids, known, new, strict=True):
            if old or fresh:
                self.last_seen.pop(name, None)
                self.last_seen[name] = self.ego
        return observation.where(known), observation.where(new)

    def augment(self, names: Names, seen: Array, noise: Array, guess: Array | None = None) -> None:
        """The feature augmentation term, about ℓ(x, z)."""
        self.cost.add_variables(names, locate(self.pose, seen)[0] if guess is None else guess)
        self.sight(names, seen, noise)

    def sight(self, names: Names, seen: Array, noise: Array) -> None:
        """The static feature update term."""
        self.cost.add_terms(SIGHTING, [(self.ego, name) for name in names], seen, whitening(noise))

    def retire(self, kept: int, unseen_since: int) -> list[Hashable]:
        """Note the marginals of landmarks beyond the `kept` latest, and return their names."""
        excess = list(self.last_seen)[: max(len(self.last_seen) - kept, 0)]
        names = [name for name in excess if self.last_seen[name] < unseen_since]
        if names and not self._fixed:
            marginals = diagonal_blocks(self.cost.covariance(names))
            self._put_outside(names, self.cost.values(names).reshape(-1, 2), marginals)
        for name in names:
            del self.last_seen[name]
        return list(names)

    def map(self) -> Map:
        names = tuple(self.last_seen)
        inside = MapBlock.unconditional(names, self.cost.values(names), self.cost.covariance(names))
        return Map.of_roots([inside, *self.outside])

    def _bring_in(self, block: MapBlock) -> None:
        names = list(map(str, block.keys))
        self.cost.add_variables(names, block.mean)
        self.cost.add_prior(names, _FIXED_VARIANCE * np.eye(2) if self._fixed else block.covariance)
        self.last_seen = dict.fromkeys(names, 0) | self.last_seen
        for name in () if self._fixed else names:
            del self._outside[name]

    def _put_outside(self, names: list[str], positions: Array, covariances: Array) -> None:
        for name, mean, covariance in zip(names, positions, covariances, strict=True):
            self._outside[name] = MapBlock.unconditional((name,), mean, covariance.copy())
