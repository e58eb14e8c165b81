"""map.png: paths, landmarks, objects and their uncertainty, over the truth."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..data import Estimate, OccupancyGrid, TrackedObject
from ..estimator.recording import Truth
from ..maths.geometry import Array, Pose, as_pose, inverse, transform
from ..pipeline.result import Result
from . import style
from .extent import ego_path, grid_corners, result_scale, thinned
from .gps_track import gps_lines
from .lettering import as_text, save_figure
from .outlines import Body, body, ellipses
from .true_bodies import TrueBodies

Run = list[tuple[float, TrackedObject]]
"""An object's times and states, for as long as it was tracked without a break."""

_LANDMARK, _TRUTH = "#b8860b", "#444444"  # the screen's yellow and white would vanish on paper
_GPS = "#1a9c5b"
_MOST_LABELS, _LABEL_GAP = 20, 4.0  # and the scales between two
_CLOSE_UP = 45.0, 15.0  # scales either side of the ego
_WIDEST = 2.0  # close-ups; objects beyond that are left out of one
_LONGEST_GAP = 2.0  # s between two estimates that a trail still joins
_TRAIL_SECONDS = 5.0


def draw_map(path: Path, result: Result, truth: Truth, alignment: Pose, title: str) -> None:
    """`alignment` is the pose of `map` in the truth's frame.

    The objects are drawn at the busiest moment, in a close-up if the map is much larger than they.
    """
    scale, runs, busiest = result_scale(result), _runs(result.estimates), _busiest(result.estimates)
    corners = grid_corners(result.grid) if result.grid else np.zeros((int(not result.estimates), 2))
    points = np.concatenate([ego_path(result), result.landmarks.positions, corners])
    width, height = np.ptp(points, axis=0) + 8 * scale
    reach = scale * np.array(_CLOSE_UP)
    close_up = busiest is not None and not result.grid and max(width, height) > 4 * reach[0]
    shape = float(np.clip(height / width, 0.14, 0.55 if close_up else 0.8))
    figure = Figure((11, 1.6 + 10 * shape + 3.9 * close_up), dpi=110, constrained_layout=True)
    heights = [shape, 0.34][: 1 + close_up]
    panels = figure.subplots(len(heights), squeeze=False, gridspec_kw={"height_ratios": heights})
    for axes in panels[:, 0]:
        if result.grid:
            draw_grid(axes, result.grid)
        _draw_truth(axes, truth, alignment)
        _draw_estimates(axes, result)
        if fixes := gps_lines(result, truth):
            _lines(axes, fixes, _GPS, 0.8, zorder=2.6, label="GPS, aligned")
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.ticklabel_format(useOffset=False, style="plain")
    whole, near = panels[0, 0], panels[-1, 0]
    _draw_runs(whole, runs, scale, with_bodies=close_up)
    whole.set_aspect("equal", adjustable="datalim")
    whole.set_title(as_text(title), loc="left", fontweight="bold")
    whole.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.035 / shape - 0.04), ncol=6, frameon=False
    )
    if busiest and close_up:
        xlim, ylim = _window(busiest, reach).T
        near.set(xlim=xlim, ylim=ylim, aspect="equal")
    if busiest:
        when = f"objects at {busiest.t - result.estimates[0].t:.1f} s"
        near.set_title(f"{when}; arrows reach {style.ARROW_SECONDS} s ahead", loc="right", size=10)
        _draw_moment(near, busiest, runs, scale)
        (true,) = TrueBodies.of(result, truth, scale).at(np.array([busiest.t]))
        outlines = [transform(inverse(alignment), each.outline()) for each in true]
        _lines(near, outlines, _TRUTH, 0.6, zorder=5)
    if result.estimates and (close_up or not busiest):
        x, y, yaw = result.estimates[-1].pose
        whole.plot(x, y, marker=(3, 0, np.degrees(yaw) - 90), color=style.EGO, ms=11)
    save_figure(figure, path)


def draw_grid(axes: Axes, grid: OccupancyGrid) -> None:
    (left, bottom), (right, top) = grid_corners(grid)
    levels = np.where(grid.cells < 0, 0.87, 1 - grid.cells / 100).astype(np.float32)
    axes.imshow(
        levels, "gray", vmin=0, vmax=1, origin="lower", extent=(left, right, bottom, top), zorder=0
    )
    axes.set_facecolor("0.87")


def _busiest(estimates: list[Estimate]) -> Estimate | None:
    def crowding(estimate: Estimate) -> tuple[int, float]:
        gaps = [float(np.hypot(*(each.state[:2] - estimate.pose[:2]))) for each in estimate.objects]
        return len(gaps), -sum(gaps)

    return max((e for e in thinned(estimates, 1000) if e.objects), key=crowding, default=None)


def _window(moment: Estimate, reach: Array) -> Array:
    """Two corners of a close-up, which widens to take in the objects but never loses the ego."""
    ego = moment.pose[:2]
    places = np.array([ego, *(each.state[:2] for each in moment.objects)])
    places = places.clip(ego - _WIDEST * reach, ego + _WIDEST * reach)
    low, high = places.min(axis=0), places.max(axis=0)
    reach = reach * max(1.0, *(0.6 * (high - low) / reach))
    return np.array([(low + high) / 2 - reach, (low + high) / 2 + reach])


def _runs(estimates: list[Estimate]) -> list[Run]:
    runs: list[Run] = []
    live: dict[str, Run] = {}
    for estimate in estimates:
        before, live = live, {}
        for each in estimate.objects:
            run = before.get(each.id)
            if not run or estimate.t - run[-1][0] > _LONGEST_GAP:
                runs.append(run := [])
            run.append((estimate.t, each))
            live[each.id] = run
    return runs


def _draw_truth(axes: Axes, truth: Truth, alignment: Pose) -> None:
    to_map = inverse(alignment)
    _lines(axes, truth.road, "#cccccc", 0.8, zorder=-1)
    if truth.ego:
        path = transform(to_map, truth.ego.values[:, :2])
        axes.plot(*path.T, "--", color=_TRUTH, lw=0.7, label="truth", zorder=3)
    if truth.landmarks:
        points = transform(to_map, np.array(list(truth.landmarks.values())))
        axes.plot(*points.T, "+", color=_TRUTH, ms=6, mew=0.5, label="true landmarks")


def _draw_estimates(axes: Axes, result: Result) -> None:
    landmarks = result.landmarks
    if landmarks.ids:
        axes.plot(
            *landmarks.positions.T, ".", color=_LANDMARK, ms=5, label="landmarks, 95 % ellipses"
        )
        _lines(axes, ellipses(landmarks.positions, landmarks.covariances), _LANDMARK, 0.6)
    axes.plot(*ego_path(result).T, color=style.EGO, lw=1.3, label="ego", zorder=2.5)
    if samples := thinned(result.estimates, 25):
        spreads = np.array([estimate.covariance[:2, :2] for estimate in samples])
        rings = ellipses(np.array([estimate.pose[:2] for estimate in samples]), spreads)
        _lines(axes, rings, style.EGO, 0.5, alpha=0.5)


def _draw_runs(axes: Axes, runs: list[Run], scale: float, with_bodies: bool) -> None:
    """Faint trails. An object that stood has none to speak of, so its last body marks its place."""
    if not runs:
        return
    colours = [style.colour_of(run[0][1].id) for run in runs]
    trails = [np.array([each.state[:2] for _, each in run]) for run in runs]
    _lines(axes, trails, colours, 0.8, alpha=0.7 if with_bodies else 0.3, zorder=1.5)
    axes.update_datalim(np.concatenate(trails))
    axes.plot([], [], color=colours[0], lw=0.8, label="objects")
    if with_bodies:
        outlines = [_body(run[-1][1], scale).outline() for run in runs]
        axes.add_collection(PolyCollection(outlines, color=colours, linewidths=0.8, alpha=0.8))


def _draw_moment(axes: Axes, moment: Estimate, runs: list[Run], scale: float) -> None:
    ego = Body(as_pose(moment.pose), *style.ego_size(scale)[:2])
    axes.fill(*ego.outline().T, color=style.EGO, zorder=4)
    live = [run for run in runs if run[0][0] <= moment.t <= run[-1][0]]
    trails = [[o for t, o in run if moment.t - _TRAIL_SECONDS <= t <= moment.t] for run in live]
    places = [trail[-1].state[:2].tolist() for trail in trails]
    labelled = style.uncrowded(places, _LABEL_GAP * scale, _MOST_LABELS)
    for index, trail in enumerate(trails):
        _draw_object(axes, trail, scale, index in labelled)


def _draw_object(axes: Axes, recent: list[TrackedObject], scale: float, labelled: bool) -> None:
    now = recent[-1]
    shape, colour = _body(now, scale), style.colour_of(now.id)
    centre, outline = np.array(shape.pose[:2]), shape.outline()
    axes.fill(*outline.T, color=colour, alpha=0.85, zorder=4)
    _lines(axes, ellipses(now.state[None, :2], now.covariance[None, :2, :2]), colour, 0.6)
    if not now.stands_still:
        _lines(axes, [np.array([each.state[:2] for each in recent])], colour, 1.6, alpha=0.7)
        arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 1.4}
        tip = centre + style.ARROW_SECONDS * now.state[3:5]
        axes.annotate("", tuple(tip), tuple(centre), arrowprops=arrow, zorder=5)
    if labelled:
        name, top = as_text(style.name_of(now.id, now.class_id)), (centre[0], outline[:, 1].max())
        text = axes.annotate(name, top, (0, 4), textcoords="offset points", ha="center", size=9)
        text.set(zorder=6, path_effects=[withStroke(linewidth=2.5, foreground="white")])


def _body(tracked: TrackedObject, scale: float) -> Body:
    return body(tracked.state, tracked.size, tracked.features, scale)


def _lines(axes: Axes, lines: Array | list[Array], colours: Any, width: float, **more: Any) -> None:
    collection = LineCollection(list(lines), colors=colours, linewidths=width, **more)
    axes.add_collection(collection, autolim=False)
