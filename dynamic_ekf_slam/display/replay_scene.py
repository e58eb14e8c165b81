"""The scene of the replay page, as page/scene.js reads it. Positions are in `map`."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.image import imsave

from ..data import Estimate, OccupancyGrid, TrackedObject
from ..estimator.prediction import predicted_paths
from ..estimator.recording import Truth
from ..maths.geometry import Array, Pose, as_pose, compose, inverse, transform
from ..pipeline.result import Result
from . import style
from .extent import ego_path, grid_corners, result_scale, rounded, spread, thinned
from .gps_track import gps_lines
from .outlines import Body, body, ellipse_axes
from .true_bodies import TrueBodies

# These hold the scene to about 5 MB, and the writing to a second or two.
_MOST_FRAMES, _MOST_BODIES, _MOST_LANDMARKS, _MOST_PATH_POINTS = 2000, 20_000, 20_000, 4000
_MOST_IN_A_FRAME = 500  # objects
_LONGEST_ID = 48  # characters
_FREE, _OCCUPIED = (52, 57, 67, 255), (225, 229, 235, 255)
_PREDICTION = 0.75, 4  # s, and how many such steps


def scene_content(result: Result, truth: Truth, alignment: Pose, detail: float) -> dict[str, Any]:
    """`detail`, up to 1, is the share of the most bodies and landmarks that it may have."""
    most_landmarks = int(detail * _MOST_LANDMARKS)
    scale, to_map = result_scale(result), inverse(alignment)
    moments = _moments(result.estimates, truth, detail)
    times = np.array([moment.t for moment in moments])
    names: dict[tuple[str, str], int] = {}
    frames = _frames(moments, names, scale)
    true_egos = truth.ego.at(times) if truth.ego else np.full((len(times), 3), np.nan)
    ego_size = style.ego_size(scale)[:2]
    true_bodies = TrueBodies.of(result, truth, scale).at(times)
    for frame, bodies, ego in zip(frames, true_bodies, true_egos, strict=True):
        shapes = bodies[:_MOST_IN_A_FRAME]
        shapes += [Body(as_pose(ego), *ego_size)] if np.isfinite(ego).all() else []
        frame["truth"] = rounded([(*compose(to_map, each.pose), *each[1:]) for each in shapes])
    landmarks, rows = result.landmarks, spread(len(result.landmarks.ids), most_landmarks)
    true_landmarks = np.reshape(list(truth.landmarks.values()), (-1, 2))
    true_path = truth.ego.values[:, :2] if truth.ego else np.empty((0, 2))
    return {
        "scale": scale,
        "scans": len(result.estimates),
        "egoSize": ego_size,
        "arrowSeconds": style.ARROW_SECONDS,
        "colours": {
            "ego": style.EGO,
            "landmark": style.LANDMARK,
            "objects": style.OBJECTS,
            "gps": style.GPS,
        },
        "frames": frames,
        "tracking": {"colours": style.TRACKING, "changes": _changes(result)},
        "names": [_name(*key) for key in names],
        "path": _line(ego_path(result)),
        "landmarks": {
            "count": len(landmarks.ids),
            "ids": [landmarks.ids[row][:_LONGEST_ID] for row in rows],
            "places": rounded(landmarks.positions[rows]),
            "axes": rounded(ellipse_axes(landmarks.covariances[rows]).reshape(-1, 4)),
        },
        "truePath": _line(transform(to_map, true_path)),
        "trueLandmarks": _line(transform(to_map, true_landmarks), most_landmarks),
        "grid": result.grid and _grid(result.grid),
        "gps": _lines(gps_lines(result, truth)),
        "road": [_line(line) for line in truth.road],
    }


def _grid(grid: OccupancyGrid) -> dict[str, Any]:
    """As a picture for a dark page."""
    colours = np.zeros((*grid.cells.shape, 4), np.uint8)
    colours[grid.cells >= 0], colours[grid.cells > 50] = _FREE, _OCCUPIED
    imsave(stream := io.BytesIO(), np.ascontiguousarray(colours[::-1]), format="png")
    source = "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
    return {"source": source, "corners": rounded(grid_corners(grid))}


def _changes(result: Result) -> list[tuple[float, str]]:
    """On the page's clock, which starts at the first pose. None is thinned away."""
    start = result.estimates[0].t if result.estimates else 0.0
    return [(round(t - start, 4), state) for t, state in result.tracking.changes]


def _moments(estimates: list[Estimate], truth: Truth, detail: float) -> list[Estimate]:
    """As many as there is room for, given how crowded they are."""
    if not estimates:
        return []
    first, last = estimates[0].t, estimates[-1].t
    tracks = truth.objects.values() or truth.object_features.values()
    true_time = sum(np.ptp(track.times.clip(first, last)) for track in tracks)
    crowd = np.mean([len(each.objects) for each in estimates]) + true_time / (last - first or 1.0)
    room = detail * _MOST_BODIES / min(1 + crowd, 2 * _MOST_IN_A_FRAME)
    return thinned(estimates, min(_MOST_FRAMES, int(room)))


def _frames(
    moments: list[Estimate], names: dict[tuple[str, str], int], scale: float
) -> list[dict[str, Any]]:
    """Each object's id and class are entered in `names`, and it refers to them by number."""
    shown = [moment.objects[:_MOST_IN_A_FRAME] for moment in moments]
    rows = iter(_object_rows([each for objects in shown for each in objects], names, scale))
    poses = rounded([moment.pose for moment in moments])
    return [
        {
            "t": round(moment.t - moments[0].t, 4),
            "ego": pose,
            "state": moment.tracking,
            "axes": axes,
            "objects": [next(rows) for _ in objects],
        }
        for moment, pose, axes, objects in zip(moments, poses, _axes(moments), shown, strict=True)
    ]


def _object_rows(
    objects: list[TrackedObject], names: dict[tuple[str, str], int], scale: float
) -> list[list[Any]]:
    """Name, whether it stands still, body, velocity, ellipse, and the way ahead from its centre."""
    if not objects:
        return []
    shapes = [body(each.state, each.size, each.features, scale) for each in objects]
    states = np.array([each.state for each in objects])
    ahead = predicted_paths(objects, *_PREDICTION)[0][:, :, :2] - states[:, None, :2]
    columns = (
        [names.setdefault((each.id, each.class_id), len(names)) for each in objects],
        [int(each.stands_still) for each in objects],
        rounded([(*shape.pose, *shape[1:]) for shape in shapes]),
        rounded(states[:, 3:5], 2),
        _axes(objects),
        rounded(ahead, 2),
    )
    return [list(row) for row in zip(*columns, strict=True)]


def _axes(things: Sequence[Estimate | TrackedObject]) -> Any:
    covariances = np.reshape([each.covariance[:2, :2] for each in things], (-1, 2, 2))
    return rounded(ellipse_axes(covariances).reshape(-1, 4))


def _name(object_id: str, class_id: str) -> list[Any]:
    """The label, the id, the class and the number of the colour."""
    colour = style.OBJECTS.index(style.colour_of(object_id))
    label = style.name_of(object_id, class_id)
    return [label, object_id[:_LONGEST_ID], class_id[:_LONGEST_ID], colour]


def _lines(lines: list[Array]) -> list[Any]:
    """Together they have about as many points as one path."""
    share = _MOST_PATH_POINTS / max(sum(map(len, lines)), 1)
    return [_line(line, 2 + int(share * len(line))) for line in lines]


def _line(points: Array, most: int = _MOST_PATH_POINTS) -> Any:
    return rounded(points[spread(len(points), most)])
