"""A result as a folder and as a few lines of text."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..config import Config
from ..data import GOOD
from ..estimator.recording import Recording, Truth
from ..formats import result_folder as files
from ..formats.datasets.kitti import KittiRecording
from ..formats.datasets.kitti_tracks import kitti_tracks
from ..formats.overwriting import refuse_foreign
from ..pipeline.result import Result, TrackingLog
from .scores import EgoPath, score

_OTHER_FRAME = 1000.0  # m from one pose to the next
LABELS = {
    "ego_rms": "ego RMS (m)",
    "ego_yaw_rms": "ego heading RMS (rad)",
    "ego_aligned_rms": "ego RMS, aligned (m)",
    "ego_nees": "ego NEES per degree of freedom",
    "gps_median": "ego from GPS, aligned, median (m)",
    "gps_rms": "ego from GPS, aligned, RMS (m)",
    "map_rms": "map RMS (m)",
    "map_shape_rms": "map shape RMS (m)",
    "landmarks_missed": "landmarks missed",
    "landmarks_extra": "landmarks extra",
    "object_rms": "object features when seen, RMS (m)",
    "object_relative_rms": "object features from the ego, RMS (m)",
    "object_features_known": "object features known (share)",
    "speed_error_median": "median speed error (m/s)",
    "objects_tracked": "objects tracked (share of time in view)",
    "objects_false": "objects that match no true one (share)",
    "id_switches": "id switches",
}


def file_names(truth: Truth, plot: bool, recording: Recording | None = None) -> list[str]:
    """What `report` will write."""
    return [
        *files.ALWAYS,
        *files.PICTURES * plot,
        *[files.TRUE_PATH] * bool(truth.ego),
        *[files.KITTI_TRACKS] * isinstance(recording, KittiRecording),
        *files.OF_A_LASER * bool(recording and recording.laser_scans),
    ]


def report(
    folder: Path,
    result: Result,
    truth: Truth,
    title: str,
    plot: bool = True,
    *,
    config: Config | None = None,
    recording: Recording | None = None,
    force: bool = False,
) -> str:
    """Score a result and write its folder. Returns the text to print.

    `config` is what the run started with, and `recording` its input. Only `force` replaces files
    that we did not write.
    """
    if not force:
        refuse_foreign(folder, file_names(truth, plot, recording))
    summary, path = _summary(result, truth), EgoPath.of(result, truth)
    texts = {"params.yaml": files.next_parameters(config or Config(), result.calibration)}
    if truth.ego:
        poses = np.column_stack([path.times, path.true_poses])
        texts[files.TRUE_PATH] = files.tum_text(poses[~np.isnan(poses[:, 1])].tolist())
    if isinstance(recording, KittiRecording):
        texts[files.KITTI_TRACKS] = kitti_tracks(recording, result.estimates)
    pictures: dict[str, Callable[[Path], None]] = {}
    if plot:
        from ..display.picture import draw_map  # Matplotlib takes half a second to import
        from ..display.replay_page import write_replay

        scene: dict[str, Any] = {
            "result": _in_last_frame(result),
            "truth": truth,
            "alignment": path.alignment,
        }
        for name, draw in zip(files.PICTURES, (draw_map, write_replay), strict=True):
            pictures[name] = partial(draw, **scene, title=title)
    files.write_result_folder(folder, result, summary, texts, pictures)
    where = f"result: {folder}"
    if plot:
        where += f", picture: {folder / 'map.png'}, replay: {folder / 'replay.html'}"
    return "\n".join([*_lines(summary, result.tracking), where])


def _in_last_frame(result: Result) -> Result:
    """Without the poses from before the first position from outside, if that lay far away."""
    places = np.reshape([each.pose[:2] for each in result.estimates], (-1, 2))
    leaps = np.flatnonzero(np.hypot(*np.diff(places, axis=0).T) > _OTHER_FRAME)
    return replace(result, estimates=result.estimates[leaps[-1] + 1 :]) if len(leaps) else result


def _summary(result: Result, truth: Truth) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "scans": len(result.estimates),
        "landmarks": len(result.landmarks.ids),
        "objects": len({each.id for estimate in result.estimates for each in estimate.objects}),
        "estimator_seconds": result.seconds,
        "step_ms": result.step_ms,
        "tracking": result.tracking.shares(),
        "dropped": dict(sorted(result.dropped.items())),
        "calibration": result.calibration,
        "sensors": result.sensors,
        "warnings": result.warnings,
    }
    if result.interrupted:
        summary["interrupted"] = True
    if result.chi2 is not None:
        summary["chi2"] = result.chi2
    if truth:
        summary["errors"] = score(result, truth)
    return summary


def _tracking_lines(tracking: TrackingLog) -> list[str]:
    """None if it was always good."""
    states = {state for _, state in tracking.changes}
    if states <= {GOOD}:
        return []
    shares = ", ".join(
        f"{state} {100 * share:.1f} %"
        for state, share in tracking.shares().items()
        if state in states
    )
    return [f"tracking: {shares} of the time; see {files.TRACKING}"]


def _lines(summary: dict[str, Any], tracking: TrackingLog) -> list[str]:
    dropped = ", ".join(f"{reason} {count}" for reason, count in summary["dropped"].items())
    return [
        "{scans} scans, {landmarks} landmarks, {objects} objects".format(**summary)
        + f" in {summary['estimator_seconds']:.3f} s"
        + " (step p50 {p50:.2f} ms, p99 {p99:.2f} ms, max {max:.2f} ms)".format(
            **summary["step_ms"]
        ),
        *["interrupted: this covers only the input so far"] * ("interrupted" in summary),
        f"dropped: {dropped or 'nothing'}",
        *_tracking_lines(tracking),
        *(f"warning: {warning}" for warning in summary["warnings"]),
        *([f"χ² at the solution: {summary['chi2']:.1f}"] if "chi2" in summary else []),
        *(
            f"  {LABELS[name]:<40}{value:.{4 * isinstance(value, float)}f}"
            for name, value in summary.get("errors", {}).items()
        ),
    ]


def markdown(lines: list[list[str]]) -> str:
    """A table with a header, padded so that it also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = [list(map(str.ljust, line, widths)) for line in lines]
    padded.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)
