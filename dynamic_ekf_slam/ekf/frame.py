"""Keeps the frame of a map that is in use from turning when the odometry is calibrated anew."""

import numpy as np

from ..maths import blas
from ..maths.geometry import Array
from .landmarks.static_map import StaticMap
from .state.gaussian import Gaussian

_IN_USE = 600  # scans since a landmark was mapped; goals and other maps may refer to it by then
_ANCHORS = 3  # such landmarks


class Frame:
    def __init__(self, state: Gaussian, landmarks: StaticMap) -> None:
        self._state, self._landmarks = state, landmarks
        self._shift, self._turn = 0j, 0.0  # held back so far, about the origin

    def kept_through(self, change: Array) -> Array:
        """A change of the state, less the part that moves the old landmarks as a whole."""
        state, roster = self._state, self._landmarks.roster
        names, places = self._landmarks.live()
        old = [i for i, n in enumerate(names) if roster.scan - roster.born.get(n, 0) > _IN_USE]
        if len(old) < _ANCHORS:
            return change
        rows, places = state.rows(names[i] for i in old), places[old]
        motions = np.array([np.ones_like(places), np.full_like(places, 1j), 1j * places])
        rigid_part = np.linalg.pinv(motions.view(float).T)
        cross = rigid_part @ state.cross(rows, slice(None))
        x, y, turn = held = rigid_part @ change[rows]
        self._shift, self._turn = self._shift + complex(x, y), self._turn + turn
        return (
            change - cross.T @ np.linalg.lstsq(cross[:, rows] @ rigid_part.T, held, rcond=None)[0]
        )

    def widen(self, ego_covariance: Array) -> None:
        """Add how far the frame is known to be from that of the start."""
        if self._turn:
            x, y, _ = self._state.pose
            shift = self._shift + 1j * self._turn * complex(x, y)
            error = np.array([shift.real, shift.imag, self._turn])
            blas.add_outer(ego_covariance, error, error)
