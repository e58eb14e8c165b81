"""Landmark SLAM problems as text: g2o's EDGE_SE2 and EDGE_SE2_XY, iSAM's ODOMETRY and LANDMARK."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..data import Odometry, Scan
from ..errors import InputError
from ..estimator.drops import Drops
from ..estimator.recording import Recording, in_time_order
from ..maths.geometry import IDENTITY, Array, as_pose, compose
from .files import data_lines, numbers

# The dimension of each kind of edge, and whether its matrix is information, not covariance.
_EDGES = {
    "ODOMETRY": (3, False),
    "LANDMARK": (2, False),
    "EDGE_SE2": (3, True),
    "EDGE_SE2_XY": (2, True),
}
_GUESSES = ("VERTEX_SE2", "VERTEX_XY", "FIX")


@dataclass
class _Edge:
    line: int
    start: str
    end: str
    value: Array
    covariance: Array


def is_graph_text(path: Path) -> bool:
    return path.is_file() and any(words[0].upper() in _EDGES for _, words in data_lines(path))


def read_graph_text(path: Path) -> Recording:
    """A pose's `t` is its place in the odometry chain. Every pose is a scan, if an empty one."""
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


def _read_edges(path: Path) -> list[_Edge]:
    edges = []
    for line, (tag, *words) in data_lines(path):
        if tag.upper() in _GUESSES:
            continue
        if tag.upper() not in _EDGES:
            raise InputError(f"{path}, line {line}: {tag[:40]!r} is not one of {', '.join(_EDGES)}")
        size, is_information = _EDGES[tag.upper()]
        values = numbers(path, line, words, 2 + size + size * (size + 1) // 2)[2:]
        if size == 3 and not np.isfinite(values[:3]).all():
            raise InputError(f"{path}, line {line}: a step is not finite, which breaks the chain")
        matrix: Array = np.zeros((size, size))
        rows, columns = np.triu_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = values[size:]
        if is_information and np.isfinite(matrix).all():
            try:
                matrix = np.linalg.inv(matrix)
            except np.linalg.LinAlgError:
                raise InputError(f"{path}, line {line}: the information is singular") from None
        edges.append(_Edge(line, words[0], words[1], np.array(values[:size]), matrix))
    return edges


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
