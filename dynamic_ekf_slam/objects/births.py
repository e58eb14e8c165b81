"""Starts tracks, and points on them, for the detections that are of nothing known."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..association.pairing import NOTHING
from ..config import Config
from ..maths.geometry import Array, as_points
from . import box_model, point_model
from .detections import Detections
from .detector import Detector
from .identification import Identified, IdentifiedPoints
from .track_management import SURE
from .track_table import WHOLE, Tracks


def start_boxes(
    tracks: Tracks, found: Identified, detector: Detector, t: float, config: Config
) -> None:
    if not len(rows := np.flatnonzero(found.columns == NOTHING)):
        return
    seen, names = box_model.lengthwise(found.seen.take(rows)), found.owners[rows]
    # An object's first box starts it anew.
    tracks.give_up([tracks.by_name[name] for name in names if name in tracks.by_name])
    is_headed = seen.yaw_noise < np.inf
    given = {"is_boxed": True, "size": seen.sizes, "has_heading": is_headed}
    found.columns[rows] = _start(tracks, seen, names, detector, t, config, given)


def start_points(
    tracks: Tracks,
    found: IdentifiedPoints,
    detector: Detector,
    t: float,
    names: Iterator[str],
    config: Config,
) -> Array:
    """Returns the tracks whose shape has changed."""
    if not len(rows := np.flatnonzero(found.columns == NOTHING)):
        return rows
    seen, given = found.seen.take(rows), found.owners[rows]
    # A new object starts at one of its points, which are then placed from there.
    new = {name or i: i for i, name in enumerate(given.tolist()) if name not in tracks.by_name}
    started = {}
    if first := list(new.values()):
        kinds = {"is_unknown": found.is_unknown[rows[first]]}
        own = _start(tracks, seen.take(np.array(first)), given[first], detector, t, config, kinds)
        started = dict(zip(first, own.tolist(), strict=True))
    owners = np.array(
        [tracks.by_name[name] if name else started[i] for i, name in enumerate(given)]
    )
    features = [
        feature or (next(names) if name else hint or WHOLE)
        for name, feature, hint in zip(given, found.features[rows], found.hints[rows], strict=True)
    ]
    found.columns[rows] = point_model.add_points(tracks, owners, features, seen, t)
    tracks.points.hint[found.columns[rows]], tracks.seen[owners] = found.hints[rows], t
    return owners


def _start(
    tracks: Tracks,
    seen: Detections,
    names: Array,
    detector: Detector,
    t: float,
    config: Config,
    given: Mapping[str, object],
) -> Array:
    noise, has_id = np.zeros((len(names), 3, 3)), names != ""
    noise[:, :2, :2], noise[:, 2, 2] = seen.noise, np.nan_to_num(seen.yaw_noise, posinf=0.0)
    return tracks.start(
        t,
        np.column_stack([as_points(seen.places), seen.yaws]),
        noise,
        seen.classes.tolist(),
        config,
        name=names,
        has_id=has_id,
        odds=np.where(has_id, SURE, detector.birth_odds(seen)),
        detectors=detector.bit,
        **given,
    )
