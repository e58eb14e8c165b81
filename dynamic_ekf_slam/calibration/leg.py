"""The odometry's model: reported steps in; the ego's motion, its noise and its sensitivity out."""

import cmath
import math

from ..config import Config
from ..maths.geometry import IDENTITY, Pose, Upper, chord
from ..maths.motion import chain_noise
from ..step_input import Motion, Travel

FAULTS = {
    "odometry_distance_gain": 0.1,
    "odometry_turn_gain": 0.2,
    "odometry_veer": 0.03,
    "odometry_yaw_rate_bias": 0.02,
    "odometry_delay": 0.15,
    "sensor_offset_yaw": 0.08,
    "sensor_offset_x": 0.15,
    "sensor_offset_y": 0.1,
}
"""The parameters that can be systematically wrong, and by how much they typically are."""

_IDLE_VARIANCE = 1e-10  # m² and rad² a second; keeps a covariance invertible at a standstill
_LONGEST_IDLE = 1e3  # s
_TWIST_MEMORY = 0.1  # s; about half of a usual delay, over which the twist stands for the motion


class Leg:
    """The motion between two scans, gathered from the odometry's steps. It runs in plain floats."""

    def __init__(self, twist: Pose = IDENTITY) -> None:
        self.step = IDENTITY
        self.noise: Upper = (0.0,) * 6
        self.twist = self._first_twist = twist  # of the body, in m/s and rad/s
        self._duration = self._distance = self._turning = 0.0
        self._given_position = self._given_heading = 0.0
        self._sound = True
        # What each heading fault acts on, summed, and the same weighted by where it acted.
        self._turn = self._forward = 0.0
        self._turn_moment = self._forward_moment = self._time_moment = 0j

    def extend(
        self, reported: Pose, dt: float, given: Upper | None, config: Config, sound: bool = True
    ) -> None:
        """Add a step as the odometry reports it. One that is not `sound` teaches nothing."""
        arc, reported_turn = complex(reported[0], reported[1]) / chord(reported[2]), reported[2]
        turn = config.odometry_turn_gain * reported_turn
        turn += config.odometry_veer * arc.real + config.odometry_yaw_rate_bias * dt
        shift = config.odometry_distance_gain * arc * chord(turn)
        distance, turning = abs(shift), abs(turn)
        if given is None:
            noise = _modelled_noise(shift, turning, dt, config)
            self._distance += distance
            self._turning += turning
        else:
            noise = _scaled_noise(given, config) if sound else given
            self._given_position += 0.5 * (given[0] + given[3])
            self._given_heading += given[5]

        x, y, yaw = self.step
        moved = shift * cmath.rect(1.0, yaw)
        self.noise = chain_noise(self.noise, yaw, moved, noise) if self._duration else noise
        self.step = x + moved.real, y + moved.imag, yaw + turn
        middle = complex(x, y) + 0.5 * moved
        self._turn += reported_turn
        self._forward += arc.real
        self._duration += dt
        self._turn_moment += middle * reported_turn
        self._forward_moment += middle * arc.real
        self._time_moment += middle * dt
        self._sound &= sound
        new = 1 - math.exp(-dt / _TWIST_MEMORY)
        (forward, left, rate), old, weight = self.twist, 1 - new, new / dt
        self.twist = (
            old * forward + weight * arc.real * config.odometry_distance_gain,
            old * left + weight * arc.imag * config.odometry_distance_gain,
            old * rate + weight * turn,
        )

    def motion(self, config: Config) -> Motion:
        travel = Travel(
            self._duration,
            self._distance,
            self._turning,
            self._given_position,
            self._given_heading,
            self.twist,
            self._sensitivity(config) if config.self_calibration else (),
            self._sound,
        )
        return Motion(self.step, self.noise, travel)

    def _sensitivity(self, config: Config) -> tuple[tuple[complex, float], ...]:
        """By each of the `FAULTS`: the step's shift and turn, in the detections' true frame."""
        end, turn = complex(self.step[0], self.step[1]), cmath.rect(1.0, self.step[2])
        (x, y, first_rate), (forward, left, rate) = self._first_twist, self.twist
        lag = complex(x, y) + 1j * first_rate * end - turn * complex(forward, left)
        return (
            (end / config.odometry_distance_gain, 0.0),
            (1j * (end * self._turn - self._turn_moment), self._turn),
            (1j * (end * self._forward - self._forward_moment), self._forward),
            (1j * (end * self._duration - self._time_moment), self._duration),
            (lag, first_rate - rate),
            (-1j * end, 0.0),
            (turn - 1, 0.0),
            (1j * (turn - 1), 0.0),
        )


def _modelled_noise(shift: complex, turning: float, dt: float, config: Config) -> Upper:
    """Variance in proportion to distance and turn, so the message rate does not matter."""
    x, y, distance = shift.real, shift.imag, abs(shift)
    idle = _IDLE_VARIANCE * min(dt, _LONGEST_IDLE)
    position = config.odometry_position_noise**2 * distance + idle
    position += config.odometry_slip_noise**2 * turning
    yaw = config.odometry_drift_noise**2 * distance + idle
    yaw += config.odometry_turn_noise**2 * turning
    # Heading error that arises along the step also swings its end sideways.
    xx, yy = position + yaw * y * y / 3, position + yaw * x * x / 3
    return xx, -yaw * x * y / 3, -yaw * y / 2, yy, yaw * x / 2, yaw


def _scaled_noise(given: Upper, config: Config) -> Upper:
    p, h = config.odometry_position_scale, config.odometry_heading_scale
    if p == h == 1:
        return given
    xx, xy, xt, yy, yt, tt = given
    return p * p * xx, p * p * xy, p * h * xt, p * p * yy, p * h * yt, h * h * tt
