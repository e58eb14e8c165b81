"""Pairs the points and boxes that bring no id with the objects, by global nearest neighbour."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...association.box_pairing import Boxed, pair_boxes
from ...association.pairing import density
from ...data import PointKey
from ...maths.geometry import Array, as_complex, rotation
from ...maths.linalg import diagonal_blocks
from ...step_input import OBJECT, CheckedBox, Observation
from ..state.measurements import expect
from .body import Body
from .object_filter import ObjectFilter
from .track_management import BOXES, TrackManagement, outline, round_noise

_SEEN = 2.0  # odds that an object in view is detected


class Identification:
    def __init__(self, management: TrackManagement, names: Iterator[str]) -> None:
        self._management, self._names = management, names

    def point_densities(
        self, observation: Observation, rows: list[int], filters: Sequence[ObjectFilter]
    ) -> tuple[Array, list[Body]]:
        """(rows, bodies): of each point under each object that is a single point, and those."""
        taken = {name for name, _ in observation.point_keys}
        groups = [
            [
                body
                for body in each.objects.bodies.values()
                if len(body.points) == 1 and not body.boxed and body.name not in taken
            ]
            for each in filters
        ]
        if not (bodies := [body for group in groups for body in group]):
            return np.empty((len(rows), 0)), bodies
        seen, noise = as_complex(observation.positions).take(rows), observation.covariances[rows]
        residuals, spreads = _residuals(filters, groups, seen, noise * observation.persistence)
        return _SEEN * density(residuals, spreads), bodies

    def pair_points(
        self, observation: Observation, rows: list[int], filters: Sequence[ObjectFilter]
    ) -> dict[int, str | PointKey]:
        names: dict[int, str | PointKey] = {}
        self._name_parts(observation, filters, names)
        if rows := [row for row in rows if row not in names]:
            odds, bodies = self.point_densities(observation, rows, filters)
            if bodies:
                odds /= self._management.density(observation, rows, filters[0].state.pose)[:, None]
                gains = np.log(np.maximum(odds, 1.0))
                for i, j in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
                    if gains[i, j]:
                        names[rows[i]] = next(iter(bodies[j].points))
        return names

    def pair_boxes(
        self, observation: Observation, filters: Sequence[ObjectFilter]
    ) -> tuple[list[CheckedBox], list[CheckedBox]]:
        """The boxes that have a name now, and the rest."""
        named = [box for box in observation.boxes if box.object_id]
        if not (others := [box for box in observation.boxes if not box.object_id]):
            return named, others
        taken = {box.object_id for box in named}
        groups = [
            [b for b in each.objects.bodies.values() if b.boxed and b.name not in taken]
            for each in filters
        ]
        if not (bodies := [body for group in groups for body in group]):
            return named, others
        seen = np.array([complex(*box.pose[:2]) for box in others])
        noise = np.array([box.covariance[:2, :2] * box.persistence for box in others])
        pairs = pair_boxes(
            [outline(box, filters[0].state.pose[2]) for box in others],
            [Boxed(body.outline, body.is_fresh, body.score) for body in bodies],
            *_residuals(filters, groups, seen, noise),
            self._management.initiator(observation.source, BOXES).clutter / _SEEN,
        )
        named += [
            replace(others[row], object_id=bodies[column].name) for row, column in pairs.items()
        ]
        return named, [box for row, box in enumerate(others) if row not in pairs]

    def _name_parts(
        self, observation: Observation, filters: Sequence[ObjectFilter], names: dict
    ) -> None:
        """Points without an id on a named object are its nearest known ones, once centres agree."""
        rows_of: dict[str, list[int]] = {}
        for row, each in enumerate(observation.unassociated, observation.named):
            if each.kind == OBJECT and each.label:
                rows_of.setdefault(each.label, []).append(row)
        for label, rows in rows_of.items():
            home = next((each.objects for each in filters if label in each.objects.bodies), None)
            keys = home and [
                k for k in home.bodies[label].points if k not in observation.point_keys
            ]
            if home and keys:
                seen = as_complex(observation.positions[rows])
                gaps = seen[:, None] - home.seen_from_ego(label, keys)
                tolerance = 5 * math.sqrt(round_noise(observation)[rows].max()) + 0.1
                shifts = np.append(0, gaps.ravel()[np.argsort(abs(gaps), axis=None)[:32]])
                fit = np.minimum(abs(gaps - shifts[:, None, None]).min(axis=2), tolerance)
                cost = np.minimum(abs(gaps - shifts[fit.sum(axis=1).argmin()]), tolerance)
                for i, j in zip(*linear_sum_assignment(cost), strict=True):
                    if cost[i, j] < tolerance:
                        names[rows[i]] = keys[j]
            for row in rows:
                if row not in names:
                    names[row] = label, next(self._names)


def _residuals(
    filters: Sequence[ObjectFilter], groups: list[list[Body]], seen: Array, noise: Array
) -> tuple[Array, Array]:
    """(n, m) of detections from each filter's bodies, in the world's axes, with covariances."""
    places, spreads = [], []
    for each, bodies in zip(filters, groups, strict=True):
        if bodies:
            arms, covariance = expect(each.state, [body.variable.keys[0] for body in bodies])
            places.append(arms)
            spreads.append(diagonal_blocks(covariance))
    yaw = filters[0].state.pose[2]
    noise = rotation(yaw) @ noise @ rotation(-yaw)
    residuals = cmath.rect(1.0, yaw) * seen[:, None] - np.concatenate(places)
    return residuals, np.concatenate(spreads) + noise[:, None]
