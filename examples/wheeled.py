"""A back end of your own: detected boxes that roll on wheels, and so do not slide sideways."""

import numpy as np

from dynamic_ekf_slam.graph import CONSTANT_TWIST, Boxes, Design, Tie


def side_slip(pose: np.ndarray, twist: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sideways speed of k objects, (k, 1), and its Jacobians, each (k, 1, 3)."""
    cos, sin, zero = np.cos(pose[:, 2]), np.sin(pose[:, 2]), np.zeros(len(pose))
    vx, vy = twist[:, 0], twist[:, 1]
    by_pose = np.column_stack([zero, zero, -cos * vx - sin * vy])
    by_twist = np.column_stack([-sin, cos, zero])
    return (cos * vy - sin * vx)[:, None], by_pose[:, None], by_twist[:, None]


NO_SIDE_SLIP = Tie(
    variables=(("pose", 0), ("twist", 0)),
    residual=side_slip,
    noise=lambda gaps, linear, angular: np.array([[0.05**2]]),
)
WHEELED = Design(shape=Boxes, ties=(CONSTANT_TWIST, NO_SIDE_SLIP), window=5)
