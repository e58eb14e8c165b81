"""One scan of the objects in one Gaussian state: predicted, gated and corrected."""

from collections.abc import Hashable, Sequence

import numpy as np

from ...calibration.process_noise import ProcessNoises
from ...calibration.sensor_noise import Residuals
from ...calibration.sensors import Sensor
from ...config import Config
from ...data import PointKey
from ...estimator.drops import Drops
from ...maths.geometry import Array
from ...step_input import CheckedBox, Observation
from ..state import residuals
from ..state.gaussian import Gaussian
from ..state.innovation import Innovation
from ..state.measurements import sight_boxes
from ..state.transition import Transition
from .bodies import Objects
from .body import Body
from .gating import GROSS, find_suspects, weigh
from .motion_model import PASSIVE, STATIC, Ego


class ObjectFilter:
    def __init__(self, state: Gaussian, drops: Drops, noises: ProcessNoises) -> None:
        self.objects = Objects(state, drops, noises)
        self._drops = drops
        self.misfit, self.freedom = 0.0, 0
        """The last scan's χ², and its degrees of freedom."""
        self.rejected: list[tuple[float, ...]] = []
        self.saw_static = False
        self._sighted: list[PointKey] = []
        self._failed: list[PointKey] = []

    @property
    def state(self) -> Gaussian:
        return self.objects.state

    def predict(self, t: float, dt: float, config: Config) -> None:
        self.misfit, self.freedom, self.rejected, self.saw_static = 0.0, 0, [], False
        self.objects.expire(t, config)
        if self.objects.bodies:
            self.state.lead()
            self.objects.coast(transition := Transition(), dt)
            self.state.predict(transition)

    def correct(self, observation: Observation, sensor: Sensor | None, config: Config) -> None:
        """With the objects that are known. The `sensor` learns its noise."""
        objects, gate = self.objects, config.reject_outliers
        objects.note_prediction()
        rows = [row for row, key in enumerate(observation.point_keys) if key in self.state.cells]
        rows.sort(key=lambda row: objects.bodies[observation.point_keys[row][0]].motion.role)
        known, boxes = observation.take(rows), objects.boxes_of_known(observation)
        failed = self._correct_points(known, sensor, gate) if rows else []
        if boxes:
            failed += self._correct_boxes(boxes, observation.origin, sensor, gate)
        self._sighted = known.point_keys + [(box.object_id, "") for box in boxes]
        self._failed = failed

    def manage(self, observation: Observation, ego: Ego, config: Config) -> None:
        """After `correct`: judge how each object moves, and start what is new."""
        self.objects.update(observation, self._sighted, self._failed, ego, config)

    def _correct_points(
        self, known: Observation, sensor: Sensor | None, gate: bool
    ) -> list[PointKey]:
        keys, inflation = known.point_keys, known.persistence
        bodies = [self.objects.bodies[name] for name, _ in keys]
        innovation = self.objects.sight(known, known.covariances * inflation)
        if sensor and known.stated is not None:
            ranks = np.full(len(keys), 0.5) if known.ranks is None else known.ranks
            columns = residuals.inverse_factor(innovation).view(complex)
            seen = _Seen(keys, bodies, known.beams, ranks, known.covariances, inflation)
            sensor.note_points(seen.residuals(innovation, columns), known.stated)
        failed, gross = self._apply(innovation, 2, bodies, gate)
        self.rejected += map(tuple, known.positions[gross].tolist())
        return [keys[row] for row in failed]

    def _correct_boxes(
        self, seen: Sequence[CheckedBox], origin: complex, sensor: Sensor | None, gate: bool
    ) -> list[PointKey]:
        ranked = sorted(
            ((self.objects.bodies[b.object_id], b) for b in seen), key=lambda p: p[0].motion.role
        )
        bodies = [body for body, _ in ranked]
        boxes, quarters = zip(*(body.aligned(box) for body, box in ranked), strict=True)
        noise = np.array([box.covariance * box.persistence for box in boxes])
        innovation = sight_boxes(self.state, boxes, [body.variable for body in bodies], noise)
        if sensor:
            _note_boxes(sensor, innovation, boxes, bodies, origin)
        self.freedom -= sum(not box.oriented for box in boxes)
        failed, gross = self._apply(innovation, 3, bodies, gate)
        self.rejected += [boxes[row].pose[:2] for row in gross]
        for row, body in enumerate(bodies):
            if row not in failed:
                body.note_box(boxes[row], quarters[row])
        return [(bodies[row].name, "") for row in failed]

    def _apply(
        self, innovation: Innovation, size: int, bodies: list[Body], gate: bool
    ) -> tuple[list[int], list[int]]:
        """Returns the detections that were weighed down, and those of them that were dropped."""
        self.misfit += float(innovation.whitened.dot(innovation.whitened))
        self.freedom += len(innovation.whitened)
        used: Innovation | None = innovation
        failed, gross = [], []
        if suspects := gate and find_suspects(innovation, size):
            dropped = suspects.excess > GROSS
            failed, gross = suspects.index.tolist(), suspects.index[dropped].tolist()
            self._drops.add("outlier", "a detection disagrees with the others", len(gross))
            used, kept = weigh(innovation, suspects, dropped)
            bodies = [body for body, stays in zip(bodies, kept, strict=True) if stays]
        if used:
            self.saw_static |= bodies[0].motion.role == STATIC
            passive = [body.name for body in bodies if body.motion.role == PASSIVE]
            spare = self.objects.all_but(dict.fromkeys(passive)) if passive else None
            self.state.correct(used, size * len(passive), spare)
        return failed, gross


class _Seen:
    """The detections of one update, for the learning of their noise."""

    def __init__(
        self,
        keys: Sequence[Hashable],
        bodies: Sequence[Body],
        beams: Array,
        ranks: Array,
        noise: Array,
        inflation: Array | float,
    ) -> None:
        stands = (body.motion.role == STATIC for body in bodies)
        self._keys = [key if still else None for key, still in zip(keys, stands, strict=True)]
        self._beams, self._ranks, self._noise, self._inflation = (
            beams + 1e-30,
            ranks,
            noise,
            inflation,
        )

    def residuals(self, innovation: Innovation, columns: Array) -> Residuals:
        ranges = abs(self._beams)
        directions = self._beams / ranges
        errors, spreads = residuals.left_out(
            innovation.whitened, columns, directions * innovation.turns
        )
        own = residuals.along_and_across(self._noise, directions)
        others = residuals.rest_of(spreads, own, self._inflation)
        return Residuals(self._keys, ranges, self._ranks, errors, own, others)


def _note_boxes(
    sensor: Sensor,
    innovation: Innovation,
    boxes: Sequence[CheckedBox],
    bodies: Sequence[Body],
    origin: complex,
) -> None:
    root = residuals.inverse_factor(innovation)
    noise, inflation = (
        np.array([b.covariance for b in boxes]),
        np.array([b.persistence for b in boxes]),
    )
    beams = np.array([complex(*box.pose[:2]) for box in boxes]) - origin
    ranks, names = np.array([box.rank for box in boxes]), [body.name for body in bodies]
    seen = _Seen(names, bodies, beams, ranks, noise[:, :2, :2], inflation)
    places = seen.residuals(innovation, np.ascontiguousarray(root[:, ::3] + 1j * root[:, 1::3]))
    spreads = 1 / np.square(root[:, 2::3]).sum(axis=0)
    turns, own = innovation.whitened.dot(root[:, 2::3]) * spreads, noise[:, 2, 2]
    spreads = np.maximum(spreads - inflation * own, 0.0) + own
    models = [sensor.noise_of(box) for box in boxes]
    for model in dict.fromkeys(models):
        rows = np.flatnonzero([each is model for each in models])
        if not model.is_stated and (
            headed := [row for row in rows.tolist() if boxes[row].oriented]
        ):
            model.note_headings((turns**2 / spreads)[headed], (own / spreads)[headed])
        model.note(places.take(rows))
