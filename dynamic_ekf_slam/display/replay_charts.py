"""The charts under the replay page's scene, as page/charts.js reads them."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..estimator.recording import Truth
from ..maths.geometry import Array, Pose, as_pose, compose, inverse, transform, wrap
from ..pipeline.result import Result
from .extent import rounded, thinned
from .gps_track import gps_errors
from .learnt import QUANTITIES
from .outlines import body, ellipse_axes
from .true_bodies import TrueBodies

Chart = dict[str, Any]

_MOST_POINTS = 600  # in a line
_OBJECT_SAMPLES = 200  # moments at which the objects are compared with the truth
_NEES_WINDOW = 0.02  # of the run; a single scan's value is mostly chance


def chart_sections(result: Result, truth: Truth, alignment: Pose) -> list[dict[str, Any]]:
    """A section with no chart has a note that says why."""
    if not result.estimates:
        return []
    start = result.estimates[0].t
    times = np.array([estimate.t for estimate in result.estimates])
    covariances = np.array([estimate.covariance for estimate in result.estimates])
    errors = _ego_errors(result, truth, alignment, times)
    history = np.array([moment.t for moment in result.history]) - start
    times -= start

    bound = np.linalg.norm(ellipse_axes(covariances[:, :2, :2]), axis=1).max(axis=1)
    yaw_bound = 1.96 * np.sqrt(covariances[:, 2, 2].clip(min=0.0))
    gps_times, from_gps = gps_errors(result, truth)
    accuracy = [
        _chart("Ego position from GPS, aligned (m)", gps_times - start, {"": from_gps}),
        _chart("Ego position (m)", times, {"error": np.hypot(*errors.T[:2]), "95 % bound": bound}),
        _chart(
            "Ego heading (°)",
            times,
            {"error": np.degrees(abs(errors[:, 2])), "95 % bound": np.degrees(yaw_bound)},
        ),
        _object_errors(result, truth, alignment),
    ]
    innovations = np.array([moment.consistency for moment in result.history], dtype=float)
    nees = np.full(len(times), np.nan) if truth.own_frame else _nees(errors, covariances)
    consistency = [
        _chart("Innovations, χ² per degree of freedom", history, {"": innovations}, ideal=1),
        _chart("Ego NEES per degree of freedom", times, {"": nees}, ideal=1),
    ]
    dropped = ", ".join(f"{reason} {count}" for reason, count in sorted(result.dropped.items()))
    return [
        _section("Errors", accuracy, "" if truth else "There is no truth to compare with."),
        _section(
            "Consistency", consistency, "About 1 if the noise is what the estimator believes."
        ),
        _learnt(result, history),
        _section("Dropped", [_dropped(result, history)], dropped or "Nothing was dropped."),
    ]


def _ego_errors(result: Result, truth: Truth, alignment: Pose, times: Array) -> Array:
    """In the truth's frame, and NaN where there is none."""
    poses = np.array([estimate.pose for estimate in result.estimates])
    true = truth.ego.at(times) if truth.ego else np.full_like(poses, np.nan)
    turn = wrap(poses[:, 2] + alignment[2] - true[:, 2])
    return np.column_stack([transform(alignment, poses[:, :2]) - true[:, :2], turn])


def _nees(errors: Array, covariances: Array) -> Array:
    known, values = ~np.isnan(errors[:, 0]), np.full(len(errors), np.nan)
    if known.any():
        information = np.linalg.pinv(covariances[known], hermitian=True)
        single = np.einsum("ni,nij,nj->n", errors[known], information, errors[known]) / 3
        window = np.ones(1 + int(_NEES_WINDOW * len(single)))
        weights = np.convolve(np.ones(len(single)), window, "same")
        values[known] = np.convolve(single, window, "same") / weights
    return values


def _object_errors(result: Result, truth: Truth, alignment: Pose) -> Chart | None:
    """By distance and not by id, since an id may be the estimator's own.

    Where the ego's truth is known its own error is taken out, as that has a chart of its own.
    """
    moments = thinned(result.estimates, _OBJECT_SAMPLES)
    times, medians = np.array([moment.t for moment in moments]), np.full(len(moments), np.nan)
    egos = truth.ego.at(times) if truth.ego else np.full((len(times), 3), np.nan)
    for index, true in enumerate(TrueBodies(truth, 1.0).at(times)):
        if true and (objects := moments[index].objects):
            centres = np.array([body(o.state, o.size, o.features, 1.0).pose[:2] for o in objects])
            tree = cKDTree([each.pose[:2] for each in true])
            to_truth = alignment
            if not np.isnan(egos[index, 0]):
                to_truth = compose(as_pose(egos[index]), inverse(as_pose(moments[index].pose)))
            medians[index] = np.median(tree.query(transform(to_truth, centres))[0])
    # An object that the truth lacks is far off, and would flatten the rest on a linear axis.
    title = "Objects from the nearest true one, median (m)"
    return _chart(title, times - times[0], {"": medians}, log=True)


def _learnt(result: Result, times: Array) -> dict[str, Any]:
    """A table of the parameters that moved, and a chart for each. A demo knows only their ends."""
    rows, charts = [], []
    final = result.calibration or (result.history[-1].calibration if result.history else {})
    for name, end in final.items():
        values = [moment.calibration.get(name, np.nan) for moment in result.history]
        if not isinstance(end, (int, float)) or (values and set(values) == {end}):
            continue
        words, unit = QUANTITIES.get(name, (name, ""))
        rows.append([words, f"{values[0]:.4g}" if values else "", f"{end:.4g}", unit, name])
        if len(set(values)) > 1:
            title = f"{words} ({unit})" if unit else words
            charts.append(_chart(title, times, {"": np.array(values, dtype=float)}, free=True))
    if not rows:
        unchanged = "No parameter moved from its starting value."
        return _section("Learnt", [], unchanged if result.history else "Nothing was recorded.")
    header = ["Quantity", "Start" * bool(result.history), "End", "Unit", "Parameter"]
    return _section("Learnt", charts, "What self-calibration found.") | {"table": [header, *rows]}


def _dropped(result: Result, times: Array) -> Chart | None:
    reasons = sorted({reason for moment in result.history for reason in moment.dropped})
    lines = {r: np.array([each.dropped.get(r, 0.0) for each in result.history]) for r in reasons}
    return _chart("Dropped so far", times, lines, counts=True)


def _chart(title: str, times: Array, lines: dict[str, Array], **options: Any) -> Chart | None:
    """A long line keeps the highest value of each stretch, so that no spike is thinned away."""
    starts = np.arange(0, len(times), 1 + len(times) // _MOST_POINTS)
    kept = [
        {"name": name, "values": rounded(np.fmax.reduceat(values, starts), 7)}
        for name, values in lines.items()
        if np.isfinite(values).any()
    ]
    chart = {"title": title, "times": rounded(times[starts]), "lines": kept, **options}
    return chart if kept else None


def _section(title: str, charts: list[Chart | None], note: str) -> dict[str, Any]:
    return {"title": title, "charts": [chart for chart in charts if chart], "note": note}
