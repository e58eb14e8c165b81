"""Every back end on one recording: the trade between accuracy and time."""

import math
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..config import Config
from ..display.lettering import as_text, save_figure
from ..estimator.recording import Recording
from ..formats.files import filling_folder
from ..formats.tables.table import write_table
from ..pipeline.result import run
from ..pipeline.slam import Slam
from .report import LABELS, markdown
from .scores import score

Rows = dict[str, dict[str, float]]
_HEADINGS = {
    "step_ms": "ms a step",
    "ego_rms": "ego (m)",
    "ego_nees": "ego NEES",
    "gps_rms": "ego from GPS (m)",
    "map_shape_rms": "map shape (m)",
    "object_rms": "objects seen (m)",
    "object_relative_rms": "objects from ego (m)",
    "object_features_known": "known",
    "objects_tracked": "tracked",
    "speed_error_median": "speed (m/s)",
}
FILES = ("compare.csv", "compare.png")
_PLOTTED = ("ego_rms", "gps_rms", "object_relative_rms")
_MARKERS = "osD^v<>PX*h"


def measure(recording: Recording, config: Config, estimator: str) -> dict[str, float]:
    result = run(Slam(config.updated({"estimator": estimator})), recording)
    step_ms = 1e3 * result.seconds / max(len(result.estimates), 1)
    return {"step_ms": step_ms, **score(result, recording.truth)}


def table(rows: Rows) -> str:
    columns = _columns(rows)
    lines = [["estimator", *(_HEADINGS[column] for column in columns)]]
    for name, row in rows.items():
        lines.append([name, *(f"{row[c]:.3f}" if c in row else "-" for c in columns)])
    return markdown(lines)


def write(folder: Path, rows: Rows, title: str) -> None:
    columns = _columns(rows)
    with filling_folder(folder) as scratch:
        cells = ([name, *(row.get(column, "") for column in columns)] for name, row in rows.items())
        write_table(scratch / "compare.csv", ["estimator", *columns], cells)
        save_figure(_plot(rows, title), scratch / "compare.png")


def _columns(rows: Rows) -> list[str]:
    return [column for column in _HEADINGS if any(column in row for row in rows.values())]


def _plot(rows: Rows, title: str) -> Figure:
    figure = Figure((11, 4.4), dpi=110, constrained_layout=True)
    figure.suptitle(as_text(title))
    errors = [column for column in _PLOTTED if column in _columns(rows)]
    if not errors:
        axes = figure.subplots()
        axes.barh(list(map(as_text, rows)), [row["step_ms"] for row in rows.values()])
        axes.set(xscale="log", xlabel="time per step (ms); there is no truth to score against")
        return figure
    for axes, error in zip(figure.subplots(1, len(errors), squeeze=False)[0], errors, strict=True):
        for index, (name, row) in enumerate(rows.items()):
            marker, value = _MARKERS[index % len(_MARKERS)], row.get(error, math.nan)
            axes.plot(row["step_ms"], value, marker, ms=8, alpha=0.8, label=as_text(name))
        axes.set(xscale="log", xlabel="time per step (ms)", ylabel=LABELS[error])
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3, which="both")
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
    return figure
