"""Checks positions from outside, and brings latitudes and longitudes into the map's frame."""

import math

import numpy as np

from ..config import Config
from ..data import GeoPosition, Position
from ..errors import ConfigError
from ..estimator.drops import Drops
from ..maps.geodesy import Datum, to_map
from ..maps.tree import Map
from ..step_input import CheckedPosition
from .covariances import is_positive

_FARTHEST = 1e6  # m from the datum
_LEAP = 1e3  # m, beyond what the robot can have driven
_YAW_STD = 0.05  # rad, of a heading that states none
_LEAST_VARIANCE = 1e-6


def datum_of(config: Config, prior: Map | None) -> Datum | None:
    given, stored = config.given_datum, prior.datum if prior else None
    if given and stored and math.hypot(*to_map(stored, *given)) > 0.01:
        raise ConfigError(
            f"parameter 'datum' is {config.datum!r}, but the map's is {stored[0]} {stored[1]}; "
            "leave it empty"
        )
    return stored or given


class OutsidePositions:
    def __init__(self, config: Config, prior: Map | None, drops: Drops) -> None:
        self._config, self._drops = config, drops
        self.datum = datum_of(config, prior)
        self._has_own_frame = bool(prior and not prior.is_empty)
        self._is_given = self.datum is not None
        self._votes = 0  # fixes near the last one, less those far from it
        self._last = 0.0, 0j

    def checked(self, given: Position | GeoPosition) -> CheckedPosition | None:
        what = f"the position at t={given.t}"
        try:
            place = self._place(given, what)
            mount, yaw = complex(*given.mount), math.nan if given.yaw is None else float(given.yaw)
            stated = (
                np.zeros((2, 2)) if given.covariance is None else np.array(given.covariance, float)
            )
            if stated.shape not in ((2, 2), (3, 3)) or not abs(given.t) < 1e11:
                raise ValueError
        except (TypeError, ValueError):
            self._drops.add("bad_position", f"{what} has no usable stamp, mount or covariance")
            return None
        if place is None:
            return None
        if not abs(place) + abs(mount) < 1e9:
            self._drops.add("non_finite", f"{what} holds NaN or infinity")
            return None
        covariance = stated[:2, :2].copy()
        if not covariance.any():
            covariance = self._config.position_noise**2 * np.eye(2)
        elif not is_positive(*covariance.ravel().tolist()):
            self._drops.add("bad_covariance", f"{what} has a covariance that is not positive")
            return None
        variance = stated[2, 2] if len(stated) == 3 and stated[2, 2] > 0 else _YAW_STD**2
        return CheckedPosition(
            place,
            0.5 * (covariance + covariance.T) + _LEAST_VARIANCE * np.eye(2),
            yaw,
            float(variance) if math.isfinite(yaw) else math.inf,
            mount,
        )

    def _place(self, given: Position | GeoPosition, what: str) -> complex | None:
        if isinstance(given, Position):
            return complex(given.x, given.y)
        latitude, longitude = float(given.latitude), float(given.longitude)
        if not (abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)):
            self._drops.add("no_fix", f"{what} is NaN, off the globe, or at 0° 0°")
        elif self.datum is None and self._has_own_frame:
            self._drops.add(
                "no_datum", "the loaded map has no datum, so fixes cannot be placed in it"
            )
        else:
            return self._projected(float(given.t), latitude, longitude, what)
        return None

    def _projected(self, t: float, latitude: float, longitude: float, what: str) -> complex | None:
        """A receiver's first fixes may be of where it was last switched off. So a datum that was
        taken from one gives way once most fixes are elsewhere (Boyer and Moore's majority vote).
        """
        self.datum = self.datum or (latitude, longitude)
        place, (then, last) = complex(*to_map(self.datum, latitude, longitude)), self._last
        reach = _LEAP + self._config.max_speed * abs(t - then)
        is_elsewhere = not (self._is_given or abs(place - last) < min(reach, _FARTHEST))
        self._votes += -1 if is_elsewhere else place != last
        if self._votes < 0:
            self.datum, self._votes, place = (latitude, longitude), 0, 0j
        elif is_elsewhere or not abs(place) < _FARTHEST:
            far = "the earlier fixes" if is_elsewhere else "the datum, by over 1,000 km"
            self._drops.add("out_of_range", f"{what} is too far from {far}")
            return None
        self._last = t, place
        return place
