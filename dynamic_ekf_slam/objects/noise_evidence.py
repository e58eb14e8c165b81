"""The residuals of the tracks, from which a sensor's noise is learnt."""

from collections.abc import Sequence

import numpy as np

from ..calibration.sensor_noise import Residuals
from ..calibration.sensors import Sensor
from ..maths.geometry import Array, as_complex
from ..state.residuals import along_and_across
from ..step_input import CheckedBox
from .detections import Detections
from .modes import FIXED
from .track_management import PROVEN
from .track_table import Tracks


def note_points(
    sensor: Sensor, tracks: Tracks, rows: Array, seen: Detections, stated: Array
) -> None:
    """`seen` are of the points in these rows. The tracks have not been updated with them."""
    points = tracks.points
    owners = points.track[rows]
    if len(sure := np.flatnonzero(_teaches(tracks, owners))):
        rows, owners, seen = rows[sure], owners[sure], seen.take(sure)
        own = points.place[rows], points.variance[rows], points.feature[rows]
        sensor.note_points(_residuals(tracks, owners, seen, *own), stated[sure])


def note_boxes(
    sensor: Sensor, tracks: Tracks, rows: Array, seen: Detections, boxes: Sequence[CheckedBox]
) -> None:
    """`seen` are these boxes, aligned with the tracks in these rows."""
    models, blank = [sensor.noise_of(box) for box in boxes], np.zeros(len(rows))
    residuals, teaches = _residuals(tracks, rows, seen, blank, blank, blank), _teaches(tracks, rows)
    likeliest = tracks.weights[rows].argmax(axis=1)
    spreads = tracks.covariances[rows, likeliest, 4, 4] + seen.yaw_noise
    squares = (seen.yaws - tracks.means[rows, likeliest, 4]) ** 2 / spreads
    for model in dict.fromkeys(models):
        own = teaches & np.array([each is model for each in models])
        if not model.is_stated and (headed := own & (seen.yaw_noise < np.inf)).any():
            model.note_headings(squares[headed], seen.yaw_noise[headed] / spreads[headed])
        if own.any():
            model.note(residuals.take(np.flatnonzero(own)))


def _teaches(tracks: Tracks, rows: Array) -> Array:
    is_real = tracks.has_id[rows] | (tracks.odds[rows] > 0)
    return is_real & (tracks.hits[rows] >= PROVEN) & (tracks.landmark[rows] == "")


def _residuals(
    tracks: Tracks, rows: Array, seen: Detections, arms: Array, variances: Array, features: Array
) -> Residuals:
    likeliest = tracks.weights[rows].argmax(axis=1)
    means, covariances = tracks.means[rows, likeliest], tracks.covariances[rows, likeliest]
    beams = seen.beams + 1e-30
    directions = beams / abs(beams)
    errors = seen.places - as_complex(means[:, :2]) - arms * np.exp(1j * means[:, 4])
    others = along_and_across(covariances[:, :2, :2], directions)
    others += (1 + 1j) * (variances + 0.5 * covariances[:, 4, 4] * abs(arms) ** 2)
    keys = zip(tracks.name[rows].tolist(), features.tolist(), strict=True)
    stands = ((likeliest == FIXED) & (tracks.name[rows] != "")).tolist()
    return Residuals(
        [key if still else None for key, still in zip(keys, stands, strict=True)],
        abs(beams),
        np.where(np.isnan(seen.ranks), 0.5, seen.ranks),
        errors / directions,
        along_and_across(seen.noise, directions),
        others,
    )
