"""Landmark SLAM problems as text: g2o's EDGE_SE2 and EDGE_SE2_XY, iSAM's ODOMETRY and LANDMARK."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...data import Odometry, Scan
from ...errors import InputError
from ...estimator.drops import Drops
from ...estimator.recording import Recording, in_time_order
from ...maths.geometry import IDENTITY, Array, as_pose, compose, inverse, pose_rotation
from ..files import data_lines, numbers
from ..notices import notice

_G2O_EDGES = {"EDGE_SE2": 3, "EDGE_SE2_XY": 2, "EDGE2": 3, "LANDMARK2": 2}  # and their dimensions
_EDGES = {"ODOMETRY": 3, "LANDMARK": 2, **_G2O_EDGES}
_GUESSES = ("VERTEX_SE2", "VERTEX_XY", "VERTEX2", "POINT2", "FIX")
_UNSUPPORTED = {
    "3D": re.compile(r"(EDGE|VERTEX|PARAMS)_?(SE3|3|XYZ|TRACKXYZ).*|(POSE|POINT|LANDMARK)3.*"),
    "bearing-only": re.compile(r".*BEARING.*"),
}
_TORO_ORDER = [0, 1, 4, 2, 5, 3]  # where its xx, xy, yy, θθ, xθ, yθ are in the upper triangle
_LARGEST = 1e100
_WIDEST_TURN = (
    1.0  # rad; no step's heading is less sure, so this parts variances from their inverses
)


@dataclass
class _Edge:
    line: int
    tag: str
    start: str
    end: str
    value: Array
    covariance: Array


def is_graph_text(path: Path) -> bool:
    tags = (words[0].upper() for _, words in data_lines(path)) if path.is_file() else ()
    return any(tag in _EDGES or _unsupported(tag) for tag in tags)


def read_graph_text(path: Path) -> Recording:
    """A pose's `t` is its place in the odometry chain. Every pose is a scan, if an empty one."""
    with np.errstate(all="ignore"):  # what is not finite is dropped and counted by the pipeline
        edges = _read_edges(path)
    drops = Drops()
    chain = _chain(path, [edge for edge in edges if len(edge.value) == 3], drops)
    first = chain[0].start if chain else edges[0].start
    places, pose = {first: 0}, IDENTITY
    odometry = [Odometry(0.0, *pose)]
    for place, edge in enumerate(chain, 1):
        places[edge.end] = place
        pose = compose(pose, as_pose(edge.value))
        odometry.append(Odometry(float(place), *pose, edge.covariance))

    sightings: dict[int, list[_Edge]] = {place: [] for place in places.values()}
    for edge in edges:
        if len(edge.value) == 2:
            if edge.start not in places:
                raise InputError(f"{path}, line {edge.line}: no odometry reaches pose {edge.start}")
            sightings[places[edge.start]].append(edge)
    scans = [
        Scan(
            float(place),
            [""] * len(seen),
            [edge.end for edge in seen],
            np.reshape([edge.value for edge in seen], (-1, 2)),
            np.reshape([edge.covariance for edge in seen], (-1, 2, 2)),
        )
        for place, seen in sightings.items()
    ]
    return Recording(in_time_order(odometry, scans), drops=drops)


def _unsupported(tag: str) -> str | None:
    is_tag = re.fullmatch(r"[A-Z0-9_:]+", tag)
    return next((k for k, form in _UNSUPPORTED.items() if is_tag and form.fullmatch(tag)), None)


def _read_edges(path: Path) -> list[_Edge]:
    """Each step leads forward, and has its covariance in the frame of the pose that it leaves."""
    edges = [edge for line, words in data_lines(path) if (edge := _parsed(path, line, words))]
    turns = [edge.covariance[2, 2] for edge in edges if edge.tag == "ODOMETRY"]
    has_roots = bool(turns) and np.median(turns) > _WIDEST_TURN
    if has_roots:
        notice(f"{path}: read as iSAM's square-root information, being too large for covariances")
    for edge in edges:
        if edge.tag in _G2O_EDGES:
            edge.covariance = _inverted(path, edge, edge.covariance)
            if len(edge.value) == 3:  # g2o measures a step's error in the frame of its end
                turn = pose_rotation(edge.value[2])
                edge.covariance = turn @ edge.covariance @ turn.T
        elif has_roots:
            root = np.triu(edge.covariance)
            edge.covariance = _inverted(path, edge, root.T @ root)
        if len(edge.value) == 3 and float(edge.end) < float(edge.start):
            _reverse(edge)
    return edges


def _parsed(path: Path, line: int, words: list[str]) -> _Edge | None:
    """An edge whose `covariance` is still the file's matrix, whatever that is."""
    tag = words[0].upper()
    if tag in _GUESSES:
        return None
    if tag not in _EDGES:
        kind = _unsupported(tag)
        why = f"; {kind} problems cannot be read, only planar ones with positions" if kind else ""
        raise InputError(
            f"{path}, line {line}: {words[0][:40]!r} is not one of {', '.join(_EDGES)}{why}"
        )
    size = _EDGES[tag]
    values = np.array(numbers(path, line, words[1:], 2 + size + size * (size + 1) // 2))
    if not (abs(values[: 5 if size == 3 else 2]) < _LARGEST).all():
        raise InputError(f"{path}, line {line}: a step is not finite, which breaks the chain")
    value, upper = values[2 : 2 + size], values[2 + size :]
    if tag == "EDGE2" and min(upper[3], upper[5]) <= 0 < min(upper[2], upper[3]):
        upper = upper[_TORO_ORDER]
    matrix: Array = np.zeros((size, size))
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = upper
    return _Edge(line, tag, words[1], words[2], value, matrix)


def _inverted(path: Path, edge: _Edge, information: Array) -> Array:
    try:
        return np.linalg.inv(information) if np.isfinite(information).all() else information
    except np.linalg.LinAlgError:
        raise InputError(f"{path}, line {edge.line}: the information is singular") from None


def _reverse(edge: _Edge) -> None:
    x, y, yaw = inverse(as_pose(edge.value))
    jacobian = -pose_rotation(yaw)
    jacobian[:2, 2] = y, -x
    edge.start, edge.end, edge.value = edge.end, edge.start, np.array([x, y, yaw])
    edge.covariance = jacobian @ edge.covariance @ jacobian.T


def _chain(path: Path, steps: list[_Edge], drops: Drops) -> list[_Edge]:
    """The steps that lead from each pose to the next. Edges that close loops are left out."""
    onward: dict[str, _Edge] = {}
    for edge in sorted(steps, key=lambda edge: float(edge.end) - float(edge.start)):
        if float(edge.end) > float(edge.start):
            onward.setdefault(edge.start, edge)
    chain, pose = [], min(onward, key=float, default="")
    visited = {pose}
    while pose in onward:
        chain.append(onward[pose])
        visited.add(pose := onward[pose].end)
    for edge in steps:
        if edge.start not in visited or edge.end not in visited:
            raise InputError(f"{path}, line {edge.line}: the odometry chain ends at pose {pose}")
    drops.add(
        "pose_to_pose_edge", "only sightings of landmarks close loops", len(steps) - len(chain)
    )
    return chain
