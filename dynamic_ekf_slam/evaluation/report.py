"""A result as a folder and as a few lines of text."""

from functools import partial
from pathlib import Path
from typing import Any

from ..estimator.recording import Truth
from ..formats.result_folder import write_result_folder
from ..front.result import Result
from .scores import EgoPath, score

LABELS = {
    "ego_rms": "ego RMS (m)",
    "ego_yaw_rms": "ego heading RMS (rad)",
    "ego_nees": "ego NEES per degree of freedom",
    "map_rms": "map RMS (m)",
    "map_shape_rms": "map shape RMS (m)",
    "object_rms": "object features when seen, RMS (m)",
    "object_relative_rms": "object features from the ego, RMS (m)",
    "object_features_known": "object features known (share)",
    "speed_error_median": "median speed error (m/s)",
}


def report(folder: Path, result: Result, truth: Truth, title: str, plot: bool = True) -> str:
    """Score a result and write its folder. Returns the text to print."""
    summary: dict[str, Any] = {
        "scans": len(result.estimates),
        "landmarks": len(result.landmarks.ids),
        "objects": len({each.id for estimate in result.estimates for each in estimate.objects}),
        "estimator_seconds": result.seconds,
        "step_ms": result.step_ms,
        "dropped": dict(sorted(result.dropped.items())),
    }
    if result.chi2 is not None:
        summary["chi2"] = result.chi2
    if truth:
        summary["errors"] = score(result, truth)
    draw = None
    if plot:
        from ..display.picture import draw_map  # Matplotlib takes half a second to import

        alignment = EgoPath.of(result, truth).alignment
        draw = partial(draw_map, result=result, truth=truth, alignment=alignment, title=title)
    write_result_folder(folder, result, summary, draw)

    dropped = ", ".join(f"{reason} {count}" for reason, count in summary["dropped"].items())
    lines = [
        "{scans} scans, {landmarks} landmarks, {objects} objects".format(**summary)
        + f" in {result.seconds:.3f} s"
        + " (step p50 {p50:.2f} ms, p99 {p99:.2f} ms, max {max:.2f} ms)".format(**result.step_ms),
        f"dropped: {dropped or 'nothing'}",
        *([f"χ² at the solution: {result.chi2:.1f}"] if result.chi2 is not None else []),
        *(f"  {LABELS[name]:<40}{value:.4f}" for name, value in summary.get("errors", {}).items()),
        f"result: {folder}" + (f", picture: {folder / 'map.png'}" if plot else ""),
    ]
    return "\n".join(lines)


def markdown(lines: list[list[str]]) -> str:
    """A table with a header, padded so that it also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = [list(map(str.ljust, line, widths)) for line in lines]
    padded.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)
