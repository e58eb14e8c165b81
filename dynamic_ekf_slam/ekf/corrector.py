"""The filter's updates: weighed, gated, and reported to calibration."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..calibration.residuals import Residuals
from ..calibration.sensors import Sensors
from ..estimator.drops import Drops
from ..maths.geometry import Array
from ..step_input import CheckedBox, Observation
from .objects.bodies import Objects
from .objects.motion_model import HOLDS, PASSIVE
from .state.gating import GROSS, Suspects, find_suspects, weigh
from .state.gaussian import Gaussian
from .state.innovation import Innovation
from .state.measurements import sight_boxes, sight_landmarks

_OUTVOTING = 2  # detections that pass


@dataclass(slots=True)
class _Batch:
    """Detections in the order of their `roles`: what stands, what steers, and what is passive."""

    keys: Sequence[Hashable]
    roles: list[int]
    covariances: Array
    inflation: Array | float
    traits: Array | None
    passive: list[str]
    landmarks: int = 0
    barred: Container[Hashable] = ()


class Corrector:
    def __init__(
        self, state: Gaussian, objects: Objects, drops: Drops, sensors: Sensors | None
    ) -> None:
        self._state, self._objects = state, objects
        self._drops, self._sensors = drops, sensors
        self._misfit, self._freedom = 0.0, 0
        self.rejected: list[tuple[float, ...]] = []

    @property
    def consistency(self) -> float | None:
        return self._misfit / self._freedom if self._freedom else None

    def begin_scan(self) -> None:
        self._misfit, self._freedom, self.rejected = 0.0, 0, []

    def points(
        self,
        known: Observation,
        gate: bool,
        repeats: Array | None = None,
        barred: Container[Hashable] = (),
    ) -> tuple[Observation, Suspects | None]:
        """Correct with landmarks and objects' points. `repeats` are factors on the former's noise.

        The `barred` landmarks get no weight at all if they fail.
        Returns the sightings in the order to which the suspects refer.
        """
        count, bodies = len(known.landmark_ids), self._objects.bodies
        role_of = {name: bodies[name].motion.role for name in dict(known.point_keys)}
        roles = [HOLDS] * count
        if role_of:
            roles += [role_of[name] for name, _ in known.point_keys]
        if not roles:
            return known, None
        if role_of and roles != (ordered := sorted(roles)):
            known, roles = known.take(sorted(range(len(roles)), key=roles.__getitem__)), ordered

        keys, noise = known.keys, known.noise
        inflation: Array | float = known.persistence
        if repeats is not None:
            factors = np.ones(len(roles))
            factors[:count] = repeats
            inflation = np.maximum(factors, inflation)
            noise = known.covariances * inflation[:, None, None]
        elif inflation != 1:
            noise = noise * inflation
        cells = np.fromiter(map(self._state.cells.__getitem__, keys), np.intp, len(keys))
        if role_of:
            innovation = self._objects.sight(known, cells, noise)
        else:
            innovation = sight_landmarks(self._state, cells, known.positions, noise)
        passive = [name for name, role in role_of.items() if role == PASSIVE]
        traits = known.traits if repeats is None else None  # a repeat says nothing of the noise
        batch = _Batch(keys, roles, known.covariances, inflation, traits, passive, count, barred)
        if suspects := self._apply(innovation, 2, batch, gate):
            self.rejected += map(
                tuple, known.positions[suspects.index[suspects.excess > GROSS]].tolist()
            )
        return known, suspects

    def boxes(self, boxes: Sequence[CheckedBox], gate: bool) -> list[str]:
        """Correct with the boxes of known objects. Returns the names of those that failed."""
        if not boxes:
            return []
        ranked = sorted(
            ((self._objects.bodies[b.object_id], b) for b in boxes), key=lambda p: p[0].motion.role
        )
        bodies = [body for body, _ in ranked]
        boxes, quarters = zip(*(body.aligned(box) for body, box in ranked), strict=True)
        covariances = np.array([box.covariance for box in boxes])
        inflation = np.array([box.persistence for box in boxes])
        variables = [body.variable for body in bodies]
        innovation = sight_boxes(
            self._state, boxes, variables, covariances * inflation[:, None, None]
        )

        traits = [box.traits for box in boxes if box.traits is not None]
        batch = _Batch(
            [body.name for body in bodies],
            [body.motion.role for body in bodies],
            covariances,
            inflation,
            np.array(traits) if len(traits) == len(boxes) else None,
            [body.name for body in bodies if body.motion.role == PASSIVE],
        )
        self._freedom -= sum(not box.oriented for box in boxes)
        suspects = self._apply(innovation, 3, batch, gate)
        failing = suspects.index.tolist() if suspects else []
        if suspects:
            self.rejected += [
                boxes[row].pose[:2] for row in suspects.index[suspects.excess > GROSS]
            ]
        for row, body in enumerate(bodies):
            if row not in failing:
                body.note_box(boxes[row], quarters[row])
        return [bodies[row].name for row in failing]

    def _apply(
        self, innovation: Innovation, size: int, batch: _Batch, gate: bool
    ) -> Suspects | None:
        """A failing detection is weighed down until it just fits; a gross one is dropped."""
        self._misfit += float(innovation.whitened.dot(innovation.whitened))
        self._freedom += len(innovation.whitened)
        suspects = find_suspects(innovation, size) if gate else None
        used: Innovation | None = innovation
        kept = batch
        if suspects:
            dropped = suspects.excess > GROSS
            if len(batch.keys) - len(dropped) < _OUTVOTING:
                # Nobody speaks for the filter, so a landmark keeps a little weight.
                dropped &= suspects.index >= batch.landmarks
            dropped |= [batch.keys[row] in batch.barred for row in suspects.index]
            self._drops.add("outlier", "a detection disagrees with the others", dropped.sum())
            used, mask = weigh(innovation, suspects, dropped)
            kept = _only(batch, mask)
        # When most detections fail, it is their noise that is wrong, and they are the evidence.
        if used and 2 * len(kept.keys) >= len(batch.keys):
            self._report(used, size, kept)
        else:
            self._report(innovation, size, batch)
        if used:
            confined = size * kept.roles.count(PASSIVE)
            self._state.correct(
                used, confined, self._objects.all_but(batch.passive) if confined else None
            )
        return suspects

    def _report(self, innovation: Innovation, size: int, batch: _Batch) -> None:
        if batch.traits is not None and self._sensors:
            self._sensors.note(
                Residuals(
                    batch.keys,
                    batch.traits,
                    batch.covariances,
                    batch.inflation,
                    batch.roles.count(HOLDS),
                    innovation.turns,
                    innovation.roots(size),
                    innovation.whitened.reshape(-1, size),
                )
            )


def _only(batch: _Batch, mask: Array) -> _Batch:
    return _Batch(
        list(compress(batch.keys, mask)),
        list(compress(batch.roles, mask)),
        batch.covariances[mask],
        batch.inflation[mask] if isinstance(batch.inflation, np.ndarray) else batch.inflation,
        None if batch.traits is None else batch.traits[mask],
        batch.passive,
    )
