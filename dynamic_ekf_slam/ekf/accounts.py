"""The accounts of a measurement of the robot's pose, such as a scan match or a fix.

Either all is sound, or one witness has erred: the wheels, or the sensor. An error has a prior rate,
tends to last, and is of any size: it is Gaussian with a scale that has a Cauchy distribution.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..association.integrity import WHEELS
from ..calibration.sensors import Sensor
from ..maths.geometry import Array, Pose, pose_rotation
from ..maths.motion import step_slack
from ..state import residuals
from ..state.innovation import Innovation
from .hypothesis import Hypothesis, PoseEvidence

ORDINARY = 12.0
"""χ² below which no fault could be the likelier account."""

WHEEL_FAULTS = 0.02
"""For each second."""

_GOES_ON, _ENDS = 0.3, 1.0  # log-odds against a fault's lasting to the next measurement, and not
_SCALES = 2.0 ** np.arange(50)  # on a fault's variance
_WIDEST_TURN = 0.3  # rad; no update can be linearised over more


class Account(NamedTuple):
    """`take` updates the hypothesis, or a fork of it."""

    score: float  # the log-likelihood of the measurement, with the account's prior
    take: Callable[[Hypothesis], None]


class Interval(NamedTuple):
    """Since a sensor's last measurement: the time, and the odometry's step."""

    t: float
    dt: float
    step: Pose


def log_likelihood(innovation: Innovation) -> float:
    """Less a constant."""
    return -0.5 * innovation.misfit - float(np.log(innovation.factor.diagonal()).sum())


def with_fault(innovation: Innovation, effects: Array) -> tuple[float, float]:
    """The log-likelihood with a further error, at its likeliest scale, and that scale.

    Each column of `effects` is what one σ of the error does to the measurement, at the scale 1.
    """
    whitened = residuals.inverse_factor(innovation) @ effects
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    spreads = 1 + np.outer(_SCALES, np.maximum(values, 0.0))
    misfits = (innovation.whitened @ vectors) ** 2 / spreads + np.log(spreads)
    gains = 0.5 * (innovation.misfit - misfits.sum(axis=1) - np.log(_SCALES))
    best = int(gains.argmax())
    return log_likelihood(innovation) + gains.item(best), _SCALES.item(best)


def prior_cost(hypothesis: Hypothesis, sensor: Sensor, witness: str, chance: float = 1.0) -> float:
    """The log-odds against this witness's erring now, or against none's if it is "".

    `chance` is the expected number of its faults in the interval.
    """
    last = hypothesis.integrity.overruled(sensor.key)
    if not witness:
        # Wheels that are taken to spin go on doing so, and that must not be paid for each time.
        return _ENDS * bool(last and not (last == WHEELS and hypothesis.slip.is_spinning))
    return _GOES_ON if witness == last else -math.log(-math.expm1(-max(chance, 1e-9)))


def step_error(hypothesis: Hypothesis, interval: Interval) -> Array:
    """(3, 4): the square root of a wrong step's covariance, in the world's axes.

    The robot may not have made the step at all, and may have slid in any direction.
    """
    step = interval.step
    return np.column_stack([_in_world(hypothesis, step), np.diag(step_slack(step))])


def scaled(root: Array, scale: float) -> Array:
    """The covariance of a pose's error at this scale, with no more turn than can be linearised."""
    root = root * math.sqrt(scale)
    root[2] *= min(1.0, _WIDEST_TURN / (math.hypot(*root[2]) + 1e-12))
    return root @ root.T


def note_evidence(
    hypothesis: Hypothesis,
    sensor: Sensor,
    interval: Interval,
    evidence: PoseEvidence | None,
    overruled: str,
) -> None:
    """`evidence` is against the wheels' word. It is None where the sensor was not believed."""
    if evidence:
        hypothesis.note_slip(_in_world(hypothesis, interval.step), evidence)
        hypothesis.slip.is_by_landmarks = False
        overruled = overruled or WHEELS * hypothesis.slip.is_spinning
    hypothesis.integrity.note_witnesses(sensor.key, sensor.name, interval.t, overruled)
    hypothesis.faults = hypothesis.faults.after(interval.t, sensor.key, overruled)


def evidence_of(innovation: Innovation, by_pose: Array) -> PoseEvidence:
    root = residuals.inverse_factor(innovation) @ by_pose
    return PoseEvidence(innovation.whitened @ root, root.T @ root)


def _in_world(hypothesis: Hypothesis, step: Pose) -> Array:
    return pose_rotation(hypothesis.state.pose[2] - step[2]).dot(step)
