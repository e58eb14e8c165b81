"""What the data allow: an EKF with the true ids, noise and calibration, and no clutter."""

from dataclasses import dataclass

import numpy as np
from planar import (
    Indices,
    Points,
    Reals,
    Trajectory,
    as_points,
    as_xy,
    compose,
    noise_factors,
    rotor,
)
from scipy.linalg import solve_triangular
from sensing import Noise, Sightings
from simulation import Run

UNMAPPED_VARIANCE = 1e4
REVISIT_SECONDS = 10.0
SETTLED_SIGHTINGS = 15


@dataclass(frozen=True)
class Track:
    """A filter's online poses in `map`, and their covariances (n, 3, 3) over x, y and yaw."""

    poses: Trajectory
    covariances: Reals


class InvariantFilter:
    """Right-invariant EKF-SLAM, which stays consistent where a plain EKF would not.

    The error state is the yaw and then pairs: the ego's position, every landmark's, and, if the
    sensor's errors last, every landmark's lasting error in standard deviations.
    """

    def __init__(self, count: int, noise: Noise) -> None:
        self.noise = noise
        self.yaw = 0.0
        self.points = np.zeros(1 + count, complex)  # the ego comes first
        self.lasting = np.zeros((count if noise.lasting else 0, 2))
        self.mapped = np.zeros(count, bool)
        self.split = 3 + 2 * count
        self.covariance = np.diag(np.append(np.zeros(self.split), np.ones(self.lasting.size)))

    def predict(self, shift: complex, turn: float, variances: Reals, seconds: float) -> None:
        step = shift * rotor(self.yaw)
        self.points[0] += step / 2
        # Noise enters half-way. To this error state, a turn there is one of the whole map.
        root = np.zeros((self.split, 3))
        root[1:3, :2] = noise_factors(rotor([self.yaw + turn / 2]), np.ones((1, 2)))[0]
        root[:, 2] = np.append(1.0, as_xy(-1j * self.points))
        self.covariance[: self.split, : self.split] += (root * variances) @ root.T
        self.points[0] += step / 2
        self.yaw += turn

        kept, tail = (
            np.exp(-seconds / self.noise.memory),
            np.arange(self.split, len(self.covariance)),
        )
        self.lasting *= kept
        self.covariance[self.split :] *= kept
        self.covariance[:, self.split :] *= kept
        self.covariance[tail, tail] += 1 - kept**2

    def update(self, sightings: Sightings) -> None:
        seen, share = sightings.landmarks, self.noise.lasting
        self._add(sightings)
        # Whitened by the sensor's noise, the rows are independent and of one variance.
        to_body = noise_factors(rotor([-self.yaw]), np.ones((1, 2)))
        whiten = np.linalg.inv(sightings.factors)
        residual = (whiten @ as_xy(sightings.positions - self.expected(seen))[..., None])[..., 0]
        jacobian = np.zeros((len(seen), 2, len(self.covariance)))
        rows, cells = np.arange(len(seen))[:, None], 2 * seen[:, None] + [0, 1]
        jacobian[:, :, 1:3] = -whiten @ to_body
        jacobian[rows, :, 3 + cells] = (whiten @ to_body).transpose(0, 2, 1)
        if share:
            jacobian[rows, [0, 1], self.split + cells] = np.sqrt(share)
            residual -= np.sqrt(share) * self.lasting[seen]
        jacobian = jacobian.reshape(residual.size, -1)

        cross = jacobian @ self.covariance
        root = np.linalg.cholesky(cross @ jacobian.T + (1 - share) * np.eye(residual.size))
        solved = solve_triangular(root, np.column_stack([residual.ravel(), cross]), lower=True)
        gain = solved[:, 1:]
        self.covariance -= gain.T @ gain
        self._correct(solved[:, 0] @ gain)

    def expected(self, landmarks: Indices) -> Points:
        """Where those landmarks should be in the body frame."""
        return (self.points[1 + landmarks] - self.points[0]) * rotor(-self.yaw)

    def pose_covariance(self) -> Reals:
        x, y = as_xy(self.points[0])
        to_pose = np.array([[-y, 1, 0], [x, 0, 1], [1, 0, 0]])
        return to_pose @ self.covariance[:3, :3] @ to_pose.T

    def _add(self, sightings: Sightings) -> None:
        """A new landmark gets a vague prior, and the update that follows ties it to the ego."""
        is_new = ~self.mapped[sightings.landmarks]
        new = sightings.landmarks[is_new]
        self.mapped[new] = True
        self.points[1 + new] = self.points[0] + sightings.positions[is_new] * rotor(self.yaw)
        cells = np.append(3 + 2 * new, 4 + 2 * new)
        self.covariance[cells] = self.covariance[:, cells] = 0.0
        self.covariance[cells, cells] = UNMAPPED_VARIANCE

    def _correct(self, error: Reals) -> None:
        turn, shifts = error[0], as_points(error[1 : self.split].reshape(-1, 2))
        # The exponential of SE(2), to second order in the turn.
        self.points = self.points * rotor(turn) + shifts * rotor(turn / 2)
        self.yaw += turn
        self.lasting += error[self.split :].reshape(-1, 2)


def run_oracle(run: Run) -> tuple[Track, float]:
    """The oracle's track, and the widest gap (m) that it had to bridge at a loop closure.

    That gap is how far an update moves a settled, long unseen landmark in the body frame. Pairing
    by place is a fair task only while it is well below half the landmarks' spacing.
    """
    increments, count = run.increments, len(run.robot.site.landmarks)
    t = np.array([0.0] + [frame.t for frame in run.frames])
    shifts, turns = compose(increments.t, increments.shifts, increments.turns).at(t).steps()
    totals = np.vstack([np.zeros(3), np.cumsum(increments.variances, axis=0)])
    variances = np.diff([np.interp(t, increments.t, total) for total in totals.T]).T

    # Only a robot with one sensor may have errors that last.
    ekf = InvariantFilter(count, run.robot.sensors[0].noise)
    last_seen, times_seen, gap = np.zeros(count), np.zeros(count, int), 0.0
    poses = []
    for frame, *step in zip(run.frames, shifts, turns, variances, np.diff(t), strict=True):
        ekf.predict(*step)
        if len(seen := frame.sightings.landmarks):
            settled = seen[times_seen[seen] >= SETTLED_SIGHTINGS]
            revisited = settled[frame.t - last_seen[settled] > REVISIT_SECONDS]
            before = ekf.expected(revisited)
            ekf.update(frame.sightings)
            gap = np.abs(ekf.expected(revisited) - before).max(initial=gap)
            last_seen[seen] = frame.t
            times_seen[seen] += 1
        poses.append((ekf.points[0], ekf.yaw, ekf.pose_covariance()))
    position, yaw, covariances = map(np.array, zip(*poses, strict=True))
    return Track(Trajectory(t[1:], position, yaw), covariances), float(gap)
