"""A map on its own, with its ids: the picture of `map show`."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..data import Landmarks, OccupancyGrid
from ..display.lettering import as_text, save_figure
from ..display.outlines import ellipses
from ..display.picture import draw_grid

_COLOUR = "#b8860b"
_LABEL_CELLS = 24, 48  # across and up the picture, each with room for one label


def draw_landmarks(
    path: Path, landmarks: Landmarks, title: str, grid: OccupancyGrid | None = None
) -> None:
    points = landmarks.positions
    figure = Figure((10, 8), dpi=120, constrained_layout=True)
    axes = figure.subplots()
    if grid:
        draw_grid(axes, grid)
    axes.plot(*points.T, ".", color=_COLOUR)
    outlines = list(ellipses(points, landmarks.covariances))
    axes.add_collection(LineCollection(outlines, colors=_COLOUR, linewidths=0.6))
    axes.autoscale()
    if landmarks.yaws is not None:
        facing = ~np.isnan(landmarks.yaws)
        yaws = landmarks.yaws[facing]
        axes.quiver(*points[facing].T, np.cos(yaws), np.sin(yaws), scale=40, width=0.002)
    offsets = points - points.min(axis=0, initial=np.inf)
    cells = np.floor(offsets / (offsets.max(initial=0.0) + 1e-9) * _LABEL_CELLS)
    labelled = np.unique(cells, axis=0, return_index=True)[1]
    for row in labelled:
        label = as_text(landmarks.ids[row][:24])
        axes.annotate(label, tuple(points[row]), (3, 3), textcoords="offset points", fontsize=7)
    counts = f"{len(points)} landmarks" + f", {len(labelled)} labelled" * (
        len(labelled) < len(points)
    )
    about = f": {counts}, 95 % ellipses" * bool(len(points))
    axes.set(title=as_text(title) + about, xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(alpha=0.3)
    save_figure(figure, path)
