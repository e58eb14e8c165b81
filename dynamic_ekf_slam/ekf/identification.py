"""Gives names to the detections that bring none, or one that several things carry."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from ..association.box_pairing import Boxed, pair_boxes
from ..association.pairing import NOTHING, Expected, pair
from ..estimator.drops import Drops
from ..maths.geometry import Array, as_complex, rotation
from ..maths.linalg import diagonal_blocks
from ..step_input import LANDMARK, OBJECT, CheckedBox, Loose, Observation
from .births import BOXES, Births, outline, round_noise
from .joint import JointFilter
from .merging import Merger
from .objects.body import Body

_SURE = 0.9  # of a landmark's pairing; less is held back
_LIKELY = 0.5  # of an object's, which forgets a mistake; and that a detection is new
_SEEN = 2.0  # odds that something in view is detected
_LATELY, _RETURNS = 10, 0.1  # scans; one unseen for longer is so much less likely to be seen now
_WIDEST = 1.0  # times the sensor's reach, at most
_ADRIFT, _RETURNS_ADRIFT = 0.3, 1e-4  # σ over the landmarks' spacing, and the same beyond that
_WRONG_ID = 0.02  # odds that an id is not that of the thing detected
_DRIFT = 0.05  # of the way driven since a landmark was seen: how far off it is looked for
_MOST_EXPECTED = 300  # landmarks, the nearest to a detection


class Identification:
    def __init__(self, main: JointFilter, births: Births, merger: Merger, drops: Drops) -> None:
        self._main, self._births, self._merger, self._drops = main, births, merger, drops
        self._state, self._landmarks = main.state, main.landmarks

    def nearby(self, observation: Observation) -> list[str]:
        """The landmarks that the loose rows could be, to be recalled."""
        rows = [
            i for i, each in enumerate(observation.loose, observation.named) if each.kind != OBJECT
        ]
        if not rows:
            return []
        (x, y, yaw), seen = self._state.pose, as_complex(observation.positions).take(rows)
        farthest = max(abs(seen).tolist())
        reach = self._births.note_reach(farthest)
        grid, here = self._landmarks.grid(reach), complex(x, y)
        names = grid.around(here, 1.25 * farthest + 0.1 * reach)
        places = np.fromiter(map(grid.places.__getitem__, names), complex, len(names))
        gaps = abs(places - (here + cmath.rect(1.0, yaw) * seen)[:, None]).min(axis=0).tolist()
        xx, yy, tt = self._state.ego_covariance.diagonal().tolist()
        widest = min(3 * math.sqrt(abs(xx + yy + tt * reach**2)), _WIDEST * reach)
        margin = 6 * math.sqrt(max(round_noise(observation).take(rows).tolist())) + 0.1 * reach
        driven, seen_at = self._merger.driven, self._landmarks.roster.seen_at
        near = sorted(
            (gap, name)
            for gap, name in zip(gaps, names, strict=True)
            if gap < margin
            or gap < margin + min(_DRIFT * (driven - seen_at.get(name, -math.inf)), widest)
        )[:_MOST_EXPECTED]
        claimed = [n for each in observation.loose if each.label for n in self._bearers(each.label)]
        return list(
            dict.fromkeys(
                [*(name for _, name in near), *(n for n in claimed if n in self._landmarks)]
            )
        )

    def identify(
        self, observation: Observation, nearby: list[str], filters: Sequence[JointFilter]
    ) -> tuple[Observation, Observation]:
        """The scan's named part, and what is left over as probably new. The rest is held back."""
        names: dict[int, str | tuple[str, str]] = {}
        new_rows: list[int] = []
        if observation.loose:
            self._name_parts(observation, filters, names)
            new_rows = self._pair_points(observation, nearby, filters, names)
        boxes, new_boxes = self._pair_boxes(observation, filters)
        return observation.renamed(names, boxes), observation.take(new_rows, new_boxes)

    def _bearers(self, label: str) -> list[str]:
        return self._landmarks.roster.twins.get(label, [label])

    def _pair_points(
        self,
        observation: Observation,
        nearby: list[str],
        filters: Sequence[JointFilter],
        names: dict,
    ) -> list[int]:
        first = observation.named
        rows = [row for row in range(first, len(observation.positions)) if row not in names]
        loose = [observation.loose[row - first] for row in rows]
        if not rows:
            return []
        taken = {*observation.landmark_ids, *(name for name, _ in observation.point_keys)}
        posts = [name for name in nearby if name in self._state.cells and name not in taken]
        dots = [
            [
                b
                for b in each.objects.bodies.values()
                if len(b.points) == 1 and not b.boxed and b.name not in taken
            ]
            for each in filters
        ]
        expected = self._expected(filters, posts, dots)
        bodies = [body for group in dots for body in group]

        x, y, yaw = self._state.pose
        seen = cmath.rect(1.0, yaw) * as_complex(observation.positions).take(rows)
        noise = observation.covariances.take(rows, 0) * observation.persistence
        if observation.variance is None:
            turn = rotation(yaw)
            noise = turn @ noise @ turn.T
        rivals = self._births.rival_density(observation, rows, complex(x, y) + seen)
        prior = _SEEN * self._allowed(loose, posts, len(bodies)) / rivals[:, None]
        prior[:, : len(posts)] *= self._trust(posts, expected)
        pairing, new_rows = pair(seen, noise, expected, prior), []
        for row, partner, certainty, novelty in zip(
            rows,
            pairing.partners.tolist(),
            pairing.certainty.tolist(),
            pairing.novelty.tolist(),
            strict=True,
        ):
            if partner >= len(posts) and certainty > _LIKELY:
                names[row] = next(iter(bodies[partner - len(posts)].points))
            elif NOTHING < partner < len(posts) and certainty > _SURE:
                names[row] = posts[partner]
            elif novelty > _LIKELY:
                new_rows.append(row)
            else:
                self._drops.add("ambiguous", "a detection could be one of several things")
        return new_rows

    def _allowed(self, loose: list[Loose], posts: list[str], bodies: int) -> Array:
        """The odds of each pairing by kind and id alone."""
        allowed = np.ones((len(loose), len(posts) + bodies))
        for row, each in enumerate(loose):
            if each.kind == OBJECT:
                allowed[row, : len(posts)] = 0.0
            elif each.label:
                bearers = self._bearers(each.label)
                allowed[row, : len(posts)] = [1 / _WRONG_ID if n in bearers else 1.0 for n in posts]
            if bodies and each.kind == LANDMARK:
                allowed[row, len(posts) :] = 0.0
        return allowed

    def _trust(self, posts: list[str], expected: Expected) -> Array | float:
        """On the odds of each landmark: less if it is not being tracked.

        Far less if drift since may exceed their spacing. In a corridor the wrong neighbour then
        fits as well as the right one, so the loop is left for a constellation to close.
        """
        roster, places = self._landmarks.roster, expected.places[: len(posts)]
        lately = roster.scan - _LATELY
        if not any(unseen := [roster.confirmed.get(name, 0) <= lately for name in posts]):
            return 1.0
        returning = np.array(unseen)
        trust = np.where(returning, _RETURNS, 1.0)
        if len(posts) > 2:
            spacing = np.median(np.sort(abs(places[:, None] - places), axis=1)[:, 1])
            variances = expected.covariance.diagonal()[: 2 * len(posts)].reshape(-1, 2).sum(axis=1)
            of_this_run = np.array([name in roster.seen_at for name in posts])
            drifts = variances - variances[~returning].max(initial=0.0)  # the rest is the ego's
            trust[returning & of_this_run & (drifts > (_ADRIFT * spacing) ** 2)] = _RETURNS_ADRIFT
        return trust

    def _expected(
        self, filters: Sequence[JointFilter], posts: list[str], groups: list[list[Body]]
    ) -> Expected:
        """Of landmarks, and of each filter's bodies."""
        parts = []
        for each, bodies in zip(filters, groups, strict=True):
            keys = [
                *(posts if each is self._main else ()),
                *(body.variable.keys[0] for body in bodies),
            ]
            if keys:
                parts.append(each.expect(keys))
        if len(parts) == 1:
            return Expected(*parts[0])
        places = np.concatenate([np.empty(0, dtype=complex), *(part[0] for part in parts)])
        return Expected(places, block_diag(np.empty((0, 0)), *(part[1] for part in parts)))

    def _name_parts(
        self, observation: Observation, filters: Sequence[JointFilter], names: dict
    ) -> None:
        """Nameless points on a named object are its nearest known ones, once the centres agree."""
        rows_of: dict[str, list[int]] = {}
        for row, each in enumerate(observation.loose, observation.named):
            if each.kind == OBJECT and each.label:
                rows_of.setdefault(each.label, []).append(row)
        for label, rows in rows_of.items():
            home = next((each for each in filters if label in each.objects.bodies), None)
            keys = (
                [k for k in home.objects.bodies[label].points if k not in observation.point_keys]
                if home
                else []
            )
            if home and keys:
                gaps = as_complex(observation.positions[rows])[
                    :, None
                ] - home.objects.seen_from_ego(label, keys)
                tolerance = 5 * math.sqrt(round_noise(observation)[rows].max()) + 0.1
                shifts = np.append(0, gaps.ravel()[np.argsort(abs(gaps), axis=None)[:32]])
                fit = np.minimum(abs(gaps - shifts[:, None, None]).min(axis=2), tolerance).sum(
                    axis=1
                )
                cost = np.minimum(abs(gaps - shifts[fit.argmin()]), tolerance)
                for i, j in zip(*linear_sum_assignment(cost), strict=True):
                    if cost[i, j] < tolerance:
                        names[rows[i]] = keys[j]
            for row in rows:
                if row not in names:
                    names[row] = label, self._landmarks.roster.new_name()

    def _pair_boxes(
        self, observation: Observation, filters: Sequence[JointFilter]
    ) -> tuple[list[CheckedBox], list[CheckedBox]]:
        named = [box for box in observation.boxes if box.object_id]
        nameless = [box for box in observation.boxes if not box.object_id]
        taken = {box.object_id for box in named}
        groups = [
            [b for b in each.objects.bodies.values() if b.boxed and b.name not in taken]
            for each in filters
        ]
        bodies = [body for group in groups for body in group]
        if not nameless or not bodies:
            return named, nameless
        expected, yaw = self._expected(filters, [], groups), self._state.pose[2]
        seen = cmath.rect(1.0, yaw) * np.array([complex(*box.pose[:2]) for box in nameless])
        turn = rotation(yaw)
        noise = (
            turn @ np.array([box.covariance[:2, :2] * box.persistence for box in nameless]) @ turn.T
        )
        pairs = pair_boxes(
            [outline(box, yaw) for box in nameless],
            [Boxed(body.outline, body.is_fresh, body.score) for body in bodies],
            seen[:, None] - expected.places,
            diagonal_blocks(expected.covariance) + noise[:, None],
            self._births.nursery(observation.source, BOXES).clutter / _SEEN,
        )
        named += [
            replace(nameless[row], object_id=bodies[column].name) for row, column in pairs.items()
        ]
        return named, [box for row, box in enumerate(nameless) if row not in pairs]
