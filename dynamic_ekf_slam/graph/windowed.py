"""A sliding-window back end, assembled from the choices that the paper's framework leaves open."""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..config import Config
from ..data import Estimate, TrackedObject
from ..errors import ConfigError
from ..estimator.protocol import Start
from ..maps.tree import Map
from ..maths.geometry import Array, Pose
from ..maths.sensing import locate, observe
from ..step_input import Motion, Observation
from .cost import Loss, RunningCost, whitening
from .shapes import Shape
from .static_graph import StaticGraph
from .terms import POSE_PRIOR, SIGHTING
from .ties import Tie
from .tracks import Tracks

_COUPLINGS = ("joint", "marginal", "fixed")
_FIXED = 1e-10 * np.eye(3)
_CONVERGED = 1e-3
_OUTLIER_CHI2 = 14.0


@dataclass(frozen=True)
class Design:
    """The choices that make a back end. Give it to `Slam` as its `estimator`.

    `shape` says which variables and terms an object's features make, and `ties` how its states
    hang together. The last `window` scans are optimised. With `coupling` "joint", objects share the
    ego's cost; otherwise they have their own, which gets each ego pose as its "marginal" or as
    "fixed". States of objects that leave the window are marginalised, or with `drop_old` dropped.
    """

    shape: type[Shape]
    ties: tuple[Tie, ...]
    window: int
    coupling: str = "joint"
    drop_old: bool = False

    def __post_init__(self) -> None:
        if self.coupling not in _COUPLINGS or self.window < 1:
            raise ConfigError(
                f"a design needs a window of 1 or more, and a coupling of {_COUPLINGS}"
            )

    def __call__(self, start: Start) -> "Windowed":
        return Windowed(self, start)


def configured_loss(config: Config, threshold: float) -> Loss:
    return Loss(config.graph_loss, config.graph_loss_threshold or threshold)


class Windowed:
    def __init__(self, design: Design, start: Start) -> None:
        self.config = start.config
        self.consistency: float | None = None
        self._design = design
        self._window = start.config.graph_window or design.window
        loss = configured_loss(start.config, _OUTLIER_CHI2)
        self._cost = RunningCost(loss)
        self._object_cost = self._cost if design.coupling == "joint" else RunningCost(loss)
        self._static = StaticGraph(self._cost, start)
        self._tracks = Tracks(self._object_cost, design.shape, design.ties)
        self._egos = deque([self._static.ego])
        self._t = math.nan

    @property
    def size(self) -> int:
        return sum(cost.size for cost in {self._cost, self._object_cost})

    def step(self, motion: Motion, observation: Observation) -> None:
        static, joint = self._static, self._object_cost is self._cost
        if any(motion.noise):  # else no time has passed
            static.move(motion)
            self._egos.append(static.ego)
        self._t, self.consistency = observation.t, None
        self._slide(observation)

        known, new = static.split(observation)
        static.augment(new.landmark_ids, new.positions, new.covariances)
        fresh = self._cost.count(SIGHTING)
        static.sight(known.landmark_ids, known.positions, known.covariances)
        if not joint:
            self._optimise(self._cost)
            self._lend_ego(observation)
        self._tracks.sight(static.ego, observation, self.config)
        self._optimise(self._object_cost)
        if newest := len(known.landmark_ids):
            self.consistency = float(self._cost.chi2(SIGHTING)[fresh : fresh + newest].mean() / 2)

    def estimate(self) -> Estimate:
        pose, spread = self._static.pose, self._cost.covariance([self._static.ego])
        objects = []
        for track in self._tracks.live.values():
            covariance = self._object_cost.covariance(track.reported_names())
            objects.append(track.report(self._t, covariance, self.config))
            if self._design.coupling == "fixed":
                _add_ego_uncertainty(objects[-1], pose, spread)
        return Estimate(self._t, pose, spread, objects)

    def place(self, pose: Pose, covariance: Array) -> None:
        self._object_cost.marginalise(
            [n for track in self._tracks.live.values() for n in track.end()]
        )
        self._tracks.live.clear()
        self._static.place(pose, covariance)
        self._egos.append(self._static.ego)

    def map(self) -> Map:
        return self._static.map()

    def _slide(self, observation: Observation) -> None:
        """Take all that is older than the window out of the costs."""
        egos: list[Hashable] = []
        while len(self._egos) > self._window:
            egos.append(self._egos.popleft())
        landmarks = self._static.retire(self.config.graph_landmarks, self._egos[0])
        old = [
            name for track in self._tracks.expire(observation, self.config) for name in track.end()
        ]
        for track in self._tracks.live.values():
            old += track.shed(self._window, self.config)
        if self._design.drop_old:
            self._object_cost.drop(old)
            old = []
        if self._object_cost is not self._cost:
            self._object_cost.marginalise(old + [ego for ego in egos if ego in self._object_cost])
            old = []
        self._cost.marginalise(egos + landmarks + old)

    def _lend_ego(self, observation: Observation) -> None:
        """Give the objects' own cost a copy of the ego's pose."""
        ego, pose = self._static.ego, self._static.pose
        if (observation.point_keys or observation.boxes) and ego not in self._object_cost:
            spread = _FIXED if self._design.coupling == "fixed" else self._cost.covariance([ego])
            self._object_cost.add_variables([ego], pose, poses=True)
            self._object_cost.add_terms(POSE_PRIOR, [[ego]], pose, whitening(spread))

    def _optimise(self, cost: RunningCost) -> None:
        """The first step is not robust to the full, so that a large true innovation gets in."""
        loss = cost.loss
        for step in range(self.config.graph_iterations if cost.size else 0):
            cost.loss = Loss("huber", loss.threshold) if loss.kind == "dcs" and not step else loss
            if cost.gauss_newton(self.config.graph_damping) < _CONVERGED:
                break
        cost.loss = loss


def _add_ego_uncertainty(tracked: TrackedObject, pose: Array, covariance: Array) -> None:
    carried = np.eye(3)
    carried[:2] = locate(pose, observe(pose, tracked.state[:2])[0])[1]
    tracked.covariance[:3, :3] += carried @ covariance @ carried.T
