"""The pose of every scan as it is finally known, after all loops have closed."""

from collections.abc import Mapping

import numpy as np

from ..maths.geometry import Array, Pose, as_complex, as_points, as_pose, compose, inverse, wrap


class FinalPath:
    """The laser's odometry, hung on the submaps at the scans that are tied to one."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []
        self._ties: dict[int, list[tuple[int, Pose, float]]] = {}

    def add(self, t: float, odometry: Pose) -> None:
        self._rows.append((t, *odometry))

    def tie(self, submap: int, pose: Pose, weight: float) -> None:
        """The last scan was taken at this pose in this submap."""
        self._ties.setdefault(len(self._rows) - 1, []).append((submap, pose, weight))

    def poses(self, origins: Mapping[int, Pose]) -> Array:
        """(n, 4): t, x, y and yaw. Between two ties, their disagreement is spread evenly."""
        ties = {
            row: compose(origins[best[0]], best[1])
            for row, own in self._ties.items()
            if (best := max((e for e in own if e[0] in origins), key=lambda e: e[2], default=None))
        }
        if not ties:
            return np.empty((0, 4))
        table, rows = np.array(self._rows), np.array(list(ties))
        frames = np.array(
            [compose(pose, inverse(as_pose(table[row, 1:]))) for row, pose in ties.items()]
        )
        where = np.interp(np.arange(len(table)), rows, np.arange(len(rows)))
        before, after = frames[np.floor(where).astype(int)], frames[np.ceil(where).astype(int)]
        share, places = where % 1, as_complex(table[:, 1:3])
        first, second = (
            as_complex(f[:, :2]) + np.exp(1j * f[:, 2]) * places for f in (before, after)
        )
        yaws = wrap(table[:, 3] + before[:, 2] + share * wrap(after[:, 2] - before[:, 2]))
        return np.column_stack([table[:, 0], as_points(first + share * (second - first)), yaws])
