"""The fixes of gps.csv beside the path. They are aligned with it, as for the scores."""

import numpy as np

from ..estimator.recording import Truth
from ..formats.tables.truth_tables import beside_gps
from ..maths.geometry import Array, fit_rigid, transform
from ..pipeline.result import Result
from .extent import ego_path

_GAP = 2.0  # s without a fix, across which no line is drawn; more for a slow receiver


def gps_lines(result: Result, truth: Truth) -> list[Array]:
    """In `map`."""
    times, _, fixes = _aligned(result, truth)
    return np.split(fixes, _after_gaps(times)) if len(times) else []


def gps_errors(result: Result, truth: Truth) -> tuple[Array, Array]:
    """The stamps of the fixes, and the path's distance from each. A gap holds a NaN."""
    times, ours, fixes = _aligned(result, truth)
    gaps, errors = _after_gaps(times), np.hypot(*(ours - fixes).T)
    return np.insert(times, gaps, times[gaps]), np.insert(errors, gaps, np.nan)


def _aligned(result: Result, truth: Truth) -> tuple[Array, Array, Array]:
    stamps = np.array([each.t for each in result.estimates])
    times, ours, fixes = beside_gps(stamps, ego_path(result), truth)
    return times, ours, transform(fit_rigid(fixes, ours), fixes) if len(times) else fixes


def _after_gaps(times: Array) -> Array:
    steps = np.diff(times)
    longest = max(_GAP, 2 * float(np.median(steps))) if len(steps) else _GAP
    return np.flatnonzero(steps > longest) + 1
