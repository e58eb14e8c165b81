"""Converts between a submap's pose and two points: its origin, and one on its x axis.

Map files of version 3 hold submaps as such points, and so do the back ends that know only points.
"""

import cmath
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..maths.geometry import Array
from .naming import FACING, FACING_LEVER, PoseCell, pose_cells
from .tree import Key, Map, MapBlock

_ORIGIN = re.compile(rf"submap (\d+){FACING}")
_UNTIED = 0.01  # rad, of a submap whose two points share no block

_Derivation = Callable[[complex, complex], tuple[complex, Array]]
"""From the values of two cells: that of a third, and its Jacobian (2, 4)."""


def point_names(submap: int) -> tuple[str, str]:
    """Like facings, they are not shown."""
    return f"submap {submap}{FACING}", f"submap {submap} axis{FACING}"


def with_poses(source: Map) -> Map:
    found = filter(None, map(_ORIGIN.fullmatch, source.names()))
    pairs = {point_names(int(each[1])): pose_cells(int(each[1])) for each in found}
    return _converted(source, pairs, _yaw_of_axis)


def with_points(source: Map) -> Map:
    numbers = {k.submap for block in source.blocks for k in block.keys if isinstance(k, PoseCell)}
    return _converted(source, {pose_cells(n): point_names(n) for n in numbers}, _axis_of_yaw)


def _yaw_of_axis(origin: complex, axis: complex) -> tuple[complex, Array]:
    across = 1j * (axis - origin) / (abs(axis - origin) ** 2 + 1e-12)
    by_points = [-across.real, -across.imag, across.real, across.imag]
    return cmath.phase(axis - origin), np.array([by_points, [0.0] * 4])


def _axis_of_yaw(origin: complex, yaw: complex) -> tuple[complex, Array]:
    lever = cmath.rect(FACING_LEVER, yaw.real)
    return origin + lever, np.array([[1, 0, -lever.imag, 0], [0, 1, lever.real, 0]])


def _converted(source: Map, pairs: Mapping[Any, tuple[Key, Key]], derive: _Derivation) -> Map:
    """Each pair's first cell is renamed. Its second stays as a helper, beside the derived cell."""
    if not pairs:
        return source
    means, blocks = source.means(), list(source.blocks)
    homes = {key: index for index, block in enumerate(blocks) for key in block.keys}
    helpers = count(1 + max((abs(key) for key in homes if isinstance(key, int)), default=0))
    names: dict[Key, Key] = {}
    for (first, second), (renamed, derived) in pairs.items():
        if first not in homes or second not in homes:
            continue
        names[first] = renamed
        names[second] = next(helpers) * (-1 if isinstance(second, PoseCell) else 1)
        index = max(homes[first], homes[second])
        if {first, second} <= {*blocks[index].keys, *blocks[index].given}:
            blocks[index] = _extended(blocks[index], derived, (first, second), derive)
        else:
            value = derive(means[first], means[second])[0]
            blocks[homes[first]] = _attached(blocks[homes[first]], derived, value, means)

    def rename(keys: tuple[Key, ...]) -> tuple[Key, ...]:
        return tuple(names.get(key, key) for key in keys)

    blocks = [replace(each, keys=rename(each.keys), given=rename(each.given)) for each in blocks]
    return replace(source, blocks=tuple(blocks))


def _extended(block: MapBlock, key: Key, inputs: tuple[Key, Key], derive: _Derivation) -> MapBlock:
    """With a further cell, which is a function of two of its own or given ones."""
    size, values = len(block.mean), np.append(block.mean, block.given_mean)
    cells = [(*block.keys, *block.given).index(each) for each in inputs]
    value, by_inputs = derive(*values.view(complex)[cells].tolist())
    jacobian = np.zeros((2, len(values) // 2, 2))
    jacobian[:, cells] = by_inputs.reshape(2, 2, 2)
    by_own, by_given = np.split(jacobian.reshape(2, -1), [size], axis=1)
    whole = np.vstack([np.eye(size), by_own])
    return replace(
        block,
        keys=(*block.keys, key),
        mean=np.append(block.mean, [value.real, value.imag]),
        covariance=whole @ block.covariance @ whole.T,
        gain=np.vstack([block.gain, by_own @ block.gain + by_given]),
    )


def _attached(block: MapBlock, key: Key, value: complex, means: Mapping[Key, complex]) -> MapBlock:
    """With a further cell that has this value now. A yaw turns with the block's anchor."""
    gain = np.zeros((2, len(block.given_mean)))
    if block.given and isinstance(key, PoseCell):
        gain[0, 2] = 1.0
        value -= means[block.given[1]].real - block.given_mean[2]
    return replace(
        block,
        keys=(*block.keys, key),
        mean=np.append(block.mean, [value.real, value.imag]),
        covariance=block_diag(block.covariance, np.diag([_UNTIED**2, 0.0])),
        gain=np.vstack([block.gain, gain]),
    )
