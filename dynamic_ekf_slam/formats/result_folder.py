"""The result folder. docs/formats.md defines its files."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..data import Estimate, Landmarks
from ..estimator.recording import natural_order
from ..front.result import Result
from .files import filling_folder
from .table import write_table

_EGO = "t,x,y,yaw,var_x,cov_xy,var_y,cov_x_yaw,cov_y_yaw,var_yaw"
_OBJECTS = (
    "t,object_id,x,y,yaw,vx,vy,yaw_rate,var_x,var_y,var_yaw,var_vx,var_vy,var_yaw_rate,"
    "heading_known,stands_still,last_seen,length,width,height,class_id"
)
_OBJECT_FEATURES = "t,object_id,feature_id,x,y"
_LANDMARKS = "feature_id,x,y,var_x,cov_xy,var_y"
_Rows = Iterator[tuple[object, ...]]


def write_result_folder(
    folder: Path, result: Result, summary: dict[str, Any], draw: Callable[[Path], None] | None
) -> None:
    """Write every file or none. `draw` saves the picture at the path that it is given."""
    estimates = result.estimates
    with filling_folder(folder, ("map.png",)) as scratch:
        for name, header, rows in (
            ("ego", _EGO, _ego_rows(estimates)),
            ("objects", _OBJECTS, _object_rows(estimates)),
            ("object_features", _OBJECT_FEATURES, _feature_rows(estimates)),
            ("landmarks", _LANDMARKS, _landmark_rows(result.landmarks)),
        ):
            write_table(scratch / f"{name}.csv", header.split(","), rows)
        (scratch / "ego.tum").write_text("".join(map(_tum_line, estimates)))
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        if draw:
            draw(scratch / "map.png")


def _ego_rows(estimates: list[Estimate]) -> _Rows:
    for estimate in estimates:
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = estimate.covariance.tolist()
        yield estimate.t, *estimate.pose.tolist(), xx, xy, yy, xt, yt, tt


def _tum_line(estimate: Estimate) -> str:
    x, y, yaw = estimate.pose.tolist()
    return f"{estimate.t} {x} {y} 0 0 0 {math.sin(yaw / 2)} {math.cos(yaw / 2)}\n"


def _object_rows(estimates: list[Estimate]) -> _Rows:
    for estimate in estimates:
        for each in estimate.objects:
            numbers = *each.state.tolist(), *each.covariance.diagonal().tolist()
            flags = int(each.heading_known), int(each.stands_still)
            yield estimate.t, each.id, *numbers, *flags, each.last_seen, *each.size, each.class_id


def _feature_rows(estimates: list[Estimate]) -> _Rows:
    for estimate in estimates:
        for each in estimate.objects:
            for feature_id, point in zip(each.feature_ids, each.features.tolist(), strict=True):
                yield estimate.t, each.id, feature_id, *point


def _landmark_rows(landmarks: Landmarks) -> _Rows:
    for row in sorted(range(len(landmarks.ids)), key=lambda i: natural_order(landmarks.ids[i])):
        (xx, xy), (_, yy) = landmarks.covariances[row].tolist()
        yield landmarks.ids[row], *landmarks.positions[row].tolist(), xx, xy, yy
