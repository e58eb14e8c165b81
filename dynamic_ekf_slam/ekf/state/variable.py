"""A part of the state that moves with time, such as the ego or a body."""

from collections.abc import Sequence

import numpy as np


class Variable:
    """Numbers that lie side by side in a `Gaussian`, which tells them where.

    `in_world` says for each pair of them whether it is a vector in the world frame, and
    `pose_at` which of them are x, y and yaw, if it has a pose.
    """

    __slots__ = ("_own_pose", "in_world", "keys", "place", "pose_at", "pose_rows", "rows", "size")

    def __init__(self, size: int, in_world: Sequence[bool], pose_at: Sequence[int] = ()) -> None:
        self.size = size
        self.in_world = np.array(in_world)
        self.keys = [(self, cell) for cell in range(len(in_world))]
        self._own_pose = np.array(pose_at, dtype=np.intp)
        self.put_at(0)

    def put_at(self, row: int) -> None:
        self.place = row, self.size
        self.rows = slice(row, row + self.size)
        self.pose_rows = self._own_pose + row
        self.pose_at = tuple(self.pose_rows.tolist())  # the same, to be hashed
