"""All the tracks as one table, and the points that lie on them as another.

Everything is in the `LocalFrame`, and points are complex numbers. A track's own frame is that of
its box. Without a box it lies at the centroid of its points.
"""

from typing import Any

import numpy as np

from ..calibration.kinds import VEHICLE, WALKER, kind_of
from ..config import Config
from ..data import PointKey
from ..maths.columns import Columns, column
from ..maths.geometry import Array, as_complex, as_points
from ..maths.motion import INITIAL_YAW_RATE_STD
from . import modes
from .imm import Mixture
from .modes import MODES

WHOLE = "0"
"""The feature id of an object that is one point."""

HISTORY = 16
"""Sightings of a point that are kept for finding rigid bodies."""

_GIVEN_UP = -100.0  # log-odds
_VOTES = 10
_SIDEWAYS = 0.15  # of a new vehicle's speed may be across its length
_SLIDE = 0.018  # of a box's diagonal, and rad, in 1 s: a box moves as other sides come into view
_SLIP_MEMORY = 2.0  # s over which a rolling thing keeps its direction of travel to its heading
_ROLLING = 0.7  # the steadiness of that angle, from 0 to 1: about 25°


class Points(Columns):
    track = column(0)
    feature = column("", object)
    hint = column("", object)  # the id that it last came with, if that is not taken at its word
    place = column(0j)  # in its track's own frame
    variance = column(0.0)  # of that, along each axis
    noise = column(0.0)  # the same, of its last sighting
    seen = column(0.0)
    misfits = column(0)  # sightings running that did not fit
    history = column([complex(np.nan)] * HISTORY)


class Tracks(Columns):
    name = column("", object)  # empty until it is confirmed
    class_id = column("", object)
    class_votes = column(0)
    kind = column(0)
    has_id = column(False)  # then it is sure to exist
    is_unknown = column(False)  # it may be a landmark
    landmark = column("", object)  # the one that it has just been mapped as

    weights = column(np.zeros(MODES))
    means = column(np.zeros((MODES, 6)))
    covariances = column(np.zeros((MODES, 6, 6)))
    noise = column(np.zeros((2, MODES)))  # as `modes.process_noise`
    is_noise_given = column(False)

    is_boxed = column(False)
    size = column((0.0, 0.0, 0.0))
    has_heading = column(False)
    frame_doubt = column(0.0)  # the variance of the angle at which its points were first placed
    heading_votes = column(1)
    headless = column(0)  # boxes running without a heading
    slip = column(1 + 0j)  # the mean of twice the angle from its heading to its travel
    origin = column(0j)  # how far its own frame has been shifted on it

    outline = column(0)  # the number by which a lidar knows it
    arm = column(0j)  # where that lidar's box lies, in its own frame
    outlined = column(-np.inf)  # when it was last seen by a lidar, and in a detector's box
    detected = column(-np.inf)

    born = column(0.0)
    seen = column(0.0)
    gap = column(0.0)  # the mean time between its sightings
    hits = column(1)
    misfits = column(0)
    source = column(0)  # the sensor that saw it last
    detectors = column(0)  # a bit for each that has seen it
    odds = column(0.0)  # log-odds of existing
    visible = column(1.0)

    def __init__(self) -> None:
        super().__init__()
        self.points = Points()
        self._by_key: dict[PointKey, int] | None = None
        self._by_name: dict[str, int] | None = None

    def mixture(self, rows: Array | slice = slice(None)) -> Mixture:
        return Mixture(self.weights[rows], self.means[rows], self.covariances[rows])

    def put(self, rows: Array | slice, mixture: Mixture) -> None:
        self.weights[rows], self.means[rows], self.covariances[rows] = mixture

    @property
    def by_name(self) -> dict[str, int]:
        if self._by_name is None:
            self._by_name = {name: row for row, name in enumerate(self.name.tolist()) if name}
        return self._by_name

    @property
    def by_key(self) -> dict[PointKey, int]:
        """The rows of the points."""
        if self._by_key is None:
            keys = zip(self.name[self.points.track].tolist(), self.points.feature, strict=True)
            self._by_key = {key: row for row, key in enumerate(keys)}
        return self._by_key

    def renamed(self) -> None:
        self._by_key = self._by_name = None

    @property
    def counts(self) -> Array:
        """Of each track's points."""
        return np.bincount(self.points.track, minlength=len(self))

    @property
    def diagonals(self) -> Array:
        """Of the boxes, or zero."""
        return np.hypot(self.size[:, 0], self.size[:, 1]) * self.is_boxed

    @property
    def rolls(self) -> Array:
        """A walker's heading follows its path too, but too loosely to predict it."""
        return (self.kind != WALKER) & (abs(self.slip) > _ROLLING)

    @property
    def slide(self) -> Array:
        return _SLIDE**2 * np.column_stack([self.diagonals**2, self.is_boxed])

    def start(
        self, t: float, poses: Array, noise: Array, classes: list[str], config: Config, **given: Any
    ) -> Array:
        """At these poses (k, 3), with covariances (k, 3, 3) and unknown velocities."""
        rows = self.append(len(poses), born=t, seen=t, **given)
        self.classify(rows, classes, config)
        kinds = self.kind[rows].tolist()
        self.weights[rows] = [modes.AT_BIRTH[kind] for kind in kinds]
        self.means[rows] = np.insert(poses, [2, 2, 3], 0.0, axis=1)[:, None]
        covariances, heading = np.zeros((len(rows), MODES, 6, 6)), self.has_heading[rows]
        covariances[..., :2, :2] = noise[:, None, :2, :2]
        covariances[..., 4, 4] = (noise[:, 2, 2] * heading)[:, None]
        covariances[..., 5, 5] = INITIAL_YAW_RATE_STD**2 * np.outer(heading, modes.MOVES)
        # Or two parked cars, seen one after the other, would pass for one that races sideways.
        across = as_points(1j * np.exp(1j * poses[:, 2]))
        narrowing = (1 - _SIDEWAYS**2) * (heading & (self.kind[rows] == VEHICLE))
        shapes = np.eye(2) - narrowing[:, None, None] * across[:, None] * across[..., None]
        speeds = config.object_initial_speed_std * np.array([modes.SPEEDS[kind] for kind in kinds])
        covariances[..., 2:4, 2:4] = speeds[..., None, None] ** 2 * shapes[:, None]
        self.covariances[rows] = covariances
        self.renamed()
        return rows

    def classify(self, rows: Array, classes: list[str], config: Config) -> None:
        lengths = self.size[rows, :2].max(axis=1) * self.is_boxed[rows]
        for row, class_id, length in zip(rows.tolist(), classes, lengths.tolist(), strict=True):
            self.class_id[row], self.kind[row] = class_id, (kind := kind_of(class_id, length))
            self.noise[row], self.is_noise_given[row] = modes.process_noise(class_id, kind, config)

    def note_classes(self, rows: Array, classes: Array, config: Config) -> None:
        """An id's class is taken at its word. Otherwise it is the one that most sightings have."""
        differs = (classes != self.class_id[rows]) & (classes != "")
        votes = np.minimum(self.class_votes[rows] + np.where(differs, -1, classes != ""), _VOTES)
        changes = differs & ((votes < 0) | self.has_id[rows])
        self.class_votes[rows] = votes * ~changes
        if changes.any():
            self.classify(rows[changes], classes[changes].tolist(), config)

    def give_up(self, rows: Array | list[int]) -> None:
        """They keep their rows until the next scan, but nothing knows them any more."""
        if len(rows):
            self.name[rows] = self.landmark[rows] = ""
            self.has_id[rows] = self.is_unknown[rows] = self.detectors[rows] = False
            self.odds[rows] = _GIVEN_UP
            self.renamed()

    @property
    def is_alive(self) -> Array:
        return self.odds > _GIVEN_UP

    def remove(self, gone: Array) -> None:
        """`gone` is a mask. Rows change."""
        if gone.any():
            self.points.keep(~gone[self.points.track])
            self.points.track = (np.cumsum(~gone) - 1)[self.points.track]
            self.keep(~gone)
            self.renamed()

    def predict(self, dt: float) -> None:
        noise = self.noise.copy()
        noise[~self.has_heading, 1] = 0.0
        rolls = self.rolls & self.has_heading
        self.weights, self.means, self.covariances = modes.predicted(
            self.mixture(), dt, noise, rolls, self.slide
        )

    def disturb(self, robot: complex, noise: Array) -> None:
        """The robot's last step is unsure by `noise`, which is the same as if all else were."""
        mean, jacobian = self.mixture().mean(), np.zeros((len(self), 6, 3))
        jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1.0
        mean[:, :2] -= robot.real, robot.imag
        jacobian[:, :4, 2] = (1j * mean[:, :4].copy().view(complex)).view(float)
        jacobian[:, 4, 2] = self.has_heading
        self.covariances += (jacobian @ noise @ jacobian.swapaxes(1, 2))[:, None] * modes.FREE_PAIRS

    def note_travel(self, rows: Array, elapsed: Array) -> None:
        """What rolls keeps its direction of travel to its heading, also in reverse."""
        weights, means, covariances = self.mixture(rows)
        mean = (weights[:, None] @ means)[:, 0]
        velocity = as_complex(mean[:, 2:4]) * np.exp(-1j * mean[:, 4])
        doubt = (weights * (covariances[..., 2, 2] + covariances[..., 3, 3])).sum(axis=1)
        is_clear = self.has_heading[rows] & (abs(velocity) ** 2 > 2 * doubt + 0.1)
        shares = np.minimum(elapsed / _SLIP_MEMORY, 1.0) * is_clear
        slips = np.exp(2j * np.angle(velocity))
        # A frame that is not a box's has any angle to the travel, so the first one counts.
        is_first = is_clear & (self.slip[rows] == 1) & ~self.is_boxed[rows]
        self.slip[rows] += np.where(is_first, 1.0, shares) * (slips - self.slip[rows])

    def set_heading(self, rows: Array, is_known: bool, variance: float = 0.0) -> None:
        """What has no heading keeps its yaw, and does not turn."""
        if len(rows := rows[self.has_heading[rows] != is_known]):
            self.has_heading[rows] = is_known
            self.means[rows, :, 5] = self.covariances[rows, :, 4:] = 0.0
            self.covariances[rows, :, :, 4:] = 0.0
            self.covariances[rows, :, 4, 4] = variance
            self.covariances[rows, :, 5, 5] = is_known * INITIAL_YAW_RATE_STD**2 * modes.MOVES

    def shift_frames(self, rows: Array, offsets: Array) -> None:
        """Move each track's origin, and with it its twist, to this place in its own frame."""
        means = self.means[rows]
        arms = offsets[:, None] * np.exp(1j * means[..., 4])
        swings = 1j * arms * means[..., 5]
        jacobians = np.tile(np.eye(6), (len(rows), MODES, 1, 1))
        jacobians[..., :2, 4] = jacobians[..., 2:4, 5] = as_points(1j * arms)
        jacobians[..., 2:4, 4] = as_points(1j * swings)
        means[..., :2] += as_points(arms)
        means[..., 2:4] += as_points(swings)
        self.means[rows], self.origin[rows] = means, self.origin[rows] + offsets
        self.arm[rows] -= offsets
        self.covariances[rows] = jacobians @ self.covariances[rows] @ jacobians.swapaxes(2, 3)
        shifts = np.zeros(len(self), dtype=complex)
        shifts[rows] = offsets
        self.points.place -= shifts[self.points.track]

    def point_places(self, mean: Array) -> Array:
        """Of all points, given the tracks' means (n, 6)."""
        own = mean[self.points.track]
        return own[:, 0] + 1j * own[:, 1] + np.exp(1j * own[:, 4]) * self.points.place
