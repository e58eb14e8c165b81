"""The result folder. docs/formats.md defines its files."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..config import PARAMETERS, Config, is_set
from ..config.parameter import Parameter
from ..data import Estimate, Landmarks
from ..estimator.recording import natural_order
from ..pipeline.result import Result
from .files import filling_folder
from .grid_file import write_grid
from .parameter_file import parameter_text
from .tables.table import PLANAR_NOISE, cells_of, write_table

TABLES = ("ego.csv", "objects.csv", "object_features.csv", "landmarks.csv")
TRACKING = "tracking.csv"
ALWAYS = (*TABLES, TRACKING, "ego.tum", "summary.json", "params.yaml")
PICTURES = ("map.png", "replay.html")
TRUE_PATH, KITTI_TRACKS = "truth.tum", "kitti.txt"
OF_A_LASER = ("path.csv", "grid.yaml", "grid.pgm")
LANDMARK_COLUMNS = ("feature_id", "x", "y", *PLANAR_NOISE, "z", "yaw")

_EGO = "t,x,y,yaw,var_x,cov_xy,var_y,cov_x_yaw,cov_y_yaw,var_yaw"
_OBJECTS = (
    "t,object_id,x,y,yaw,vx,vy,yaw_rate,var_x,var_y,var_yaw,var_vx,var_vy,var_yaw_rate,"
    "heading_known,stands_still,last_seen,length,width,height,class_id,score,z"
)
_OBJECT_FEATURES = "t,object_id,feature_id,x,y"
_Rows = Iterator[tuple[object, ...]]


def write_result_folder(
    folder: Path,
    result: Result,
    summary: dict[str, Any],
    texts: Mapping[str, str],
    pictures: Mapping[str, Callable[[Path], None]],
) -> None:
    """Write every file or none. Each of `pictures` saves itself at the path that it is given."""
    estimates = result.estimates
    ego, objects, features, landmarks = TABLES
    with filling_folder(folder, (*PICTURES, TRUE_PATH, KITTI_TRACKS, *OF_A_LASER)) as scratch:
        if result.path is not None:
            write_table(scratch / OF_A_LASER[0], _EGO.split(",")[:4], result.path.tolist())
        if result.grid:
            write_grid(scratch / OF_A_LASER[1], result.grid)
        write_table(scratch / ego, _EGO.split(","), _ego_rows(estimates))
        write_table(scratch / objects, _OBJECTS.split(","), _object_rows(estimates))
        write_table(scratch / features, _OBJECT_FEATURES.split(","), _feature_rows(estimates))
        write_landmarks(scratch / landmarks, result.landmarks)
        write_table(scratch / TRACKING, ("t", "state"), result.tracking.changes)
        (scratch / "ego.tum").write_text(tum_text((e.t, *e.pose.tolist()) for e in estimates))
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8", errors="backslashreplace")
        for name, draw in pictures.items():
            draw(scratch / name)


def write_landmarks(path: Path, landmarks: Landmarks) -> None:
    ids = landmarks.ids
    heights, yaws = (cells_of(each, len(ids)) for each in (landmarks.heights, landmarks.yaws))
    places = landmarks.positions.tolist()
    noises = landmarks.covariances[:, [0, 0, 1], [0, 1, 1]].tolist()
    order = sorted(range(len(ids)), key=lambda row: natural_order(ids[row]))
    rows = ((ids[i], *places[i], *noises[i], heights[i], yaws[i]) for i in order)
    write_table(path, LANDMARK_COLUMNS, rows)


def tum_text(poses: Iterable[Sequence[float]]) -> str:
    """From rows of t, x, y and yaw."""
    return "".join(
        f"{t} {x} {y} 0 0 0 {math.sin(yaw / 2)} {math.cos(yaw / 2)}\n" for t, x, y, yaw in poses
    )


def next_parameters(config: Config, learnt: Mapping[str, Any]) -> str:
    """A parameter file that starts where this run ended."""
    ended = config.clamped(learnt)
    found = {n: getattr(ended, n) for n in learnt if getattr(ended, n) != getattr(config, n)}
    given = {
        name: getattr(config, name)
        for name, spec in PARAMETERS.items()
        # ROS refuses a section with nothing in it, so the back end is always named.
        if name == "estimator" or (name not in found and _differs(getattr(config, name), spec))
    }
    if any(
        value == PARAMETERS[name].default for name, value in given.items() if name != "estimator"
    ):
        given["parameter_format"] = 2
    return parameter_text({"As given": given, "As learnt": found})


def _differs(value: object, spec: Parameter) -> bool:
    return value != spec.default or is_set(value) != is_set(spec.default)


def _ego_rows(estimates: list[Estimate]) -> _Rows:
    for estimate in estimates:
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = estimate.covariance.tolist()
        yield estimate.t, *estimate.pose.tolist(), xx, xy, yy, xt, yt, tt


def _object_rows(estimates: list[Estimate]) -> _Rows:
    for estimate in estimates:
        for each in estimate.objects:
            numbers = *each.state.tolist(), *each.covariance.diagonal().tolist()
            flags = int(each.heading_known), int(each.stands_still)
            about = *each.size, each.class_id, each.score, each.z
            yield estimate.t, each.id, *numbers, *flags, each.last_seen, *about


def _feature_rows(estimates: list[Estimate]) -> _Rows:
    for estimate in estimates:
        for each in estimate.objects:
            for feature_id, point in zip(each.feature_ids, each.features.tolist(), strict=True):
                yield estimate.t, each.id, feature_id, *point
