"""map.png: paths, landmarks, objects and their uncertainty, over the truth."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..data import Estimate, TrackedObject
from ..estimator.recording import Truth
from ..front.result import Result
from ..maths.geometry import Array, Pose, inverse, transform
from .outlines import body, ellipses

_EGO, _LANDMARK, _TRUTH = "#d62728", "#b8860b", "#444444"
_OBJECT_COLOURS = ("#1f77b4", "#2ca02c", "#9467bd", "#17becf", "#e377c2", "#8c564b", "#7f7f00")
_MOST_LABELS = 20
_CLOSE_UP = 40.0  # m either side of the ego


def draw_map(path: Path, result: Result, truth: Truth, alignment: Pose, title: str) -> None:
    """`alignment` is the pose of `map` in the truth's frame.

    A map much larger than its objects also gets a close-up of its busiest moment.
    """
    points = np.concatenate([_ego_path(result), result.landmarks.positions, np.zeros((1, 2))])
    width, height = np.ptp(points, axis=0) + 1.0
    busiest = _busiest(result.estimates)
    close_up = busiest is not None and width > max(4 * height, 6 * _CLOSE_UP)
    shape = float(np.clip(height / width, 0.14, 0.8))
    figure = Figure((11, 1.6 + 10 * shape + 3.6 * close_up), dpi=110, constrained_layout=True)
    heights = [shape, 0.33][: 1 + close_up]
    panels = figure.subplots(len(heights), squeeze=False, gridspec_kw={"height_ratios": heights})
    whole = panels[0, 0]
    _draw(whole, result, truth, alignment, result.estimates[-1] if result.estimates else None)
    whole.set_aspect("equal", adjustable="datalim")
    whole.set_title(as_text(title))
    whole.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.035 / shape - 0.04), ncol=6, frameon=False
    )
    if close_up and busiest:
        near = panels[1, 0]
        _draw(near, result, truth, alignment, busiest)
        x, y, _ = busiest.pose
        near.set(xlim=(x - _CLOSE_UP, x + _CLOSE_UP), ylim=(y - 13, y + 13), aspect="equal")
        near.set_title(
            f"at t = {busiest.t - result.estimates[0].t:.1f} s; arrows reach 0.5 s ahead"
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id may use letters that the font lacks
        figure.savefig(path)


def _ego_path(result: Result) -> Array:
    return np.reshape([each.pose[:2] for each in result.estimates], (-1, 2))


def _busiest(estimates: list[Estimate]) -> Estimate | None:
    def crowding(estimate: Estimate) -> tuple[int, float]:
        gaps = [float(np.hypot(*(each.state[:2] - estimate.pose[:2]))) for each in estimate.objects]
        return len(gaps), -sum(gaps)

    return max((e for e in estimates if e.objects), key=crowding, default=None)


def _draw(
    axes: Axes, result: Result, truth: Truth, alignment: Pose, moment: Estimate | None
) -> None:
    _draw_truth(axes, truth, alignment)
    landmarks = result.landmarks
    axes.plot(*landmarks.positions.T, ".", color=_LANDMARK, ms=4, label="landmarks, 95 % ellipses")
    _lines(axes, ellipses(landmarks.positions, landmarks.covariances), _LANDMARK, 0.6)
    axes.plot(*_ego_path(result).T, color=_EGO, lw=1.2, label="ego")
    samples = result.estimates[:: max(1, len(result.estimates) // 25)]
    if samples:
        spread = np.array([estimate.covariance[:2, :2] for estimate in samples])
        _lines(axes, ellipses(np.array([e.pose[:2] for e in samples]), spread), _EGO, 0.5)

    colours = {}
    for index, (name, trail) in enumerate(_trails(result.estimates).items()):
        colours[name] = _OBJECT_COLOURS[index % len(_OBJECT_COLOURS)]
        label = None if index else "objects"
        axes.plot(*trail.T, "-", color=colours[name], lw=0.9, alpha=0.8, label=label)
    if moment:
        x, y, yaw = moment.pose
        axes.plot(x, y, marker=(3, 0, np.degrees(yaw) - 90), color=_EGO, ms=11)
        for each in moment.objects:
            _draw_object(axes, each, colours[each.id], len(moment.objects) <= _MOST_LABELS)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _draw_truth(axes: Axes, truth: Truth, alignment: Pose) -> None:
    to_map = inverse(alignment)
    _lines(axes, truth.road, "#cccccc", 0.8)
    if truth.ego:
        path = transform(to_map, truth.ego.values[:, :2])
        axes.plot(*path.T, "--", color=_TRUTH, lw=0.7, label="truth", zorder=3)
    if truth.landmarks:
        points = transform(to_map, np.array(list(truth.landmarks.values())))
        axes.plot(*points.T, "+", color=_TRUTH, ms=6, mew=0.5, label="true landmarks")
    for track in truth.objects.values():
        path = transform(to_map, track.values[:, :2])
        axes.plot(*path.T, ":", color=_TRUTH, lw=0.5, alpha=0.6)


def _draw_object(axes: Axes, tracked: TrackedObject, colour: str, labelled: bool) -> None:
    position, velocity = tracked.state[:2], tracked.state[3:5]
    axes.fill(
        *body(tracked.state, tracked.size, tracked.features, 0.3).outline().T,
        color=colour,
        alpha=0.5,
        zorder=4,
    )
    axes.plot(*tracked.features.T, ".", color=colour, ms=3, zorder=4)
    _lines(axes, ellipses(position[None], tracked.covariance[None, :2, :2]), colour, 0.6)
    arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(position + 0.5 * velocity), tuple(position), arrowprops=arrow)
    if labelled:
        label = as_text(f"{tracked.class_id} {tracked.id}".strip()[:40])
        axes.annotate(
            label, tuple(position), (0, 11), textcoords="offset points", color=colour, ha="center"
        )


def _trails(estimates: list[Estimate]) -> dict[str, Array]:
    """Each object's positions, broken by NaN where it was not tracked."""
    trails: dict[str, list[tuple[float, float]]] = {}
    last: dict[str, tuple[int, float]] = {}
    for index, estimate in enumerate(estimates):
        for each in estimate.objects:
            trail = trails.setdefault(each.id, [])
            scan, t = last.get(each.id, (index - 1, estimate.t))
            if scan < index - 1 or estimate.t - t > 2.0:
                trail.append((np.nan, np.nan))
            trail.append((each.state[0], each.state[1]))
            last[each.id] = index, estimate.t
    return {name: np.array(trail) for name, trail in trails.items()}


def _lines(axes: Axes, lines: Array | list[Array], colour: str, width: float) -> None:
    axes.add_collection(LineCollection(list(lines), colors=colour, linewidths=width), autolim=False)


def as_text(text: str) -> str:
    """Matplotlib would read what stands between two dollar signs as mathematics."""
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")
