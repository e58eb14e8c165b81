"""Outlines for the picture, the replay page and the markers."""

from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array, Pose, as_complex, transform

_RADIUS_95 = 2.448  # of a two-dimensional Gaussian, in standard deviations
_CORNERS = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]]) / 2
_POINT_WIDTH = 1.5  # scales, of an object that is only a point
_THINNEST = 0.6  # scales; anything thinner would vanish in a view of the scene


class Body(NamedTuple):
    """A rectangle, or a disc for an object whose shape is unknown."""

    pose: Pose
    length: float
    width: float
    is_round: bool = False

    def outline(self) -> Array:
        """A closed polygon."""
        shape = circle(12) / 2 if self.is_round else _CORNERS
        return transform(self.pose, shape * (self.length, self.width))


def body(pose: Array, size: tuple[float, ...], features: Array, scale: float) -> Body:
    """The smallest rectangle round the features, or else the box, or else a disc."""
    x, y, yaw = pose[:3].tolist()
    length, width = size[:2]
    if len(features) > 1:
        points = as_complex(features)
        # That rectangle lies along a side of the hull, and few hulls are far from this polygon.
        ring = points[np.argsort(np.angle(points - points.mean()))]
        ways = np.exp(1j * np.angle(ring - np.roll(ring, 1)))
        turned = points / ways[:, None]
        sides = np.stack([turned.real, turned.imag])
        low, high = sides.min(axis=2), sides.max(axis=2)
        best = int(np.argmin((high - low).prod(axis=0)))
        centre = complex(*(low + high)[:, best] / 2) * ways[best]
        x, y, yaw = float(centre.real), float(centre.imag), float(np.angle(ways[best]))
        length, width = (high - low)[:, best].tolist()
    elif not (length or width):
        x, y = features[0].tolist() if len(features) else (x, y)
        return Body((x, y, yaw), _POINT_WIDTH * scale, _POINT_WIDTH * scale, True)
    return Body((x, y, yaw), max(length, _THINNEST * scale), max(width, _THINNEST * scale))


def circle(sides: int) -> Array:
    """A closed polygon of radius 1."""
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def ellipse_axes(covariances: Array) -> Array:
    """The half axes of 95 % ellipses, as the columns of (..., 2, 2)."""
    values, vectors = np.linalg.eigh(covariances)
    return np.asarray(vectors * (_RADIUS_95 * np.sqrt(values.clip(min=0.0)))[..., None, :])


def ellipses(centres: Array, covariances: Array, sides: int = 24) -> Array:
    """Closed 95 % ellipses (n, sides + 1, 2)."""
    return centres[:, None, :] + circle(sides) @ ellipse_axes(covariances).transpose(0, 2, 1)
