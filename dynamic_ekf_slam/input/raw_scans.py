"""Recognises the returns of a laser that were sent as if each were a detection."""

import numpy as np

from ..maths.geometry import Array
from ..step_input import OBJECT, Observation

FEWEST_RETURNS = 40
_MOST = 0.7  # of the steps from one point to the next
_SAME_SURFACE = 0.15  # of the range
_DENSE = 0.15  # m; no detector tells so many things apart at this spacing
_EVEN = 0.02  # of the angle between two beams


def without_raw_returns(observation: Observation) -> Observation | None:
    """The rest of a scan whose points without ids are a raw laser scan. None if they are not."""
    first = observation.named
    if not _is_sweep(observation.beams[first:]):
        return None
    objects = [each.kind == OBJECT for each in observation.unassociated]
    if objects.count(False) < FEWEST_RETURNS:
        return None
    return observation.where([True] * first + objects)


def _is_sweep(beams: Array) -> bool:
    """In order of bearing they trace surfaces, either densely or at even angles.

    A row of posts traces a line too, but does neither.
    """
    bearings = np.angle(beams)
    order = bearings.argsort()
    beams = beams[order]
    gaps = abs(beams[1:] - beams[:-1])
    if np.count_nonzero(gaps < _SAME_SURFACE * abs(beams[1:])) < _MOST * len(gaps):
        return False
    turns = np.diff(bearings[order])
    usual = np.median(turns)
    return bool(np.median(gaps) < _DENSE or np.mean(abs(turns - usual) < _EVEN * usual) > _MOST)
