"""Outlines for the picture and the markers."""

import numpy as np

from ..data import TrackedObject
from ..maths.geometry import Array, as_complex, as_pose, transform

_RADIUS_95 = 2.448  # of a two-dimensional Gaussian, in standard deviations
_CORNERS = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]]) / 2


def ellipses(centres: Array, covariances: Array, sides: int = 24) -> Array:
    """Closed 95 % ellipses (n, sides + 1, 2)."""
    values, vectors = np.linalg.eigh(covariances)
    axes = vectors * (_RADIUS_95 * np.sqrt(values.clip(min=0.0)))[:, None, :]
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return centres[:, None, :] + circle @ axes.transpose(0, 2, 1)


def outline(tracked: TrackedObject) -> Array:
    """A closed polygon: through the features in the order of their bearing, or else the box."""
    if len(tracked.features) < 3:
        return transform(as_pose(tracked.state), _CORNERS * tracked.size[:2])
    order = np.argsort(np.angle(as_complex(tracked.features - tracked.features.mean(axis=0))))
    return tracked.features[np.append(order, order[0])]
