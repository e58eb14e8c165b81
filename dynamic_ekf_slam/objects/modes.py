"""The modes of motion, how often an object changes between them, and the noise of each.

A mode that moves has a constant twist, disturbed by white accelerations. One that stands has no
velocity. What is `FIXED` has stood for as long as is known: a landmark, or a car at the kerb. What
is `PARKED` is expected to move on.
"""

import numpy as np

from ..calibration.kinds import UNNAMED, VEHICLE, WALKER
from ..config import Config, is_set
from ..maths.geometry import Array, as_complex
from ..maths.motion import coast, coast_noise
from .imm import Mixture, mixed

FIXED, PARKED, STEADY, CHANGING, MANOEUVRING = range(MODES := 5)
STANDING = slice(FIXED, STEADY)
MOVES = np.arange(MODES) >= STEADY
_FREE = np.where([True, True, False, False, True, False], 1.0, MOVES[:, None])
FREE_PAIRS = _FREE[:, None] * _FREE[..., None]
"""(modes, 6, 6): 1 for the entries of a covariance that a mode has."""

_LINEAR = {  # m/s of change in 1 s
    UNNAMED: (0.0, 0.0, 0.06, 0.5, 2.5),
    VEHICLE: (0.0, 0.0, 0.27, 0.8, 3.0),
    WALKER: (0.0, 0.0, 0.15, 0.5, 1.0),
}
_ANGULAR = {  # rad/s of change in 1 s
    UNNAMED: (0.0, 0.0, 0.01, 0.1, 0.6),
    VEHICLE: (0.0, 0.0, 0.02, 0.09, 0.4),
    WALKER: (0.0, 0.0, 0.3, 0.6, 1.5),
}
_OF_A_GIVEN_NOISE = np.array([0.0, 0.0, 0.3, 1.0, 4.0])

_RATES = np.array(  # per second, from row to column
    [
        [0.0, 0.0, 0.0, 0.002, 0.001],
        [0.02, 0.0, 0.0, 0.15, 0.05],
        [0.0, 0.1, 0.0, 0.1, 0.03],
        [0.0, 0.3, 0.2, 0.0, 0.1],
        [0.0, 0.3, 0.1, 0.6, 0.0],
    ]
)
_LEAVING = _RATES.sum(axis=1)
_AT_REST = 0.1  # of the usual noise, in the prediction of what stands
_CRAWL = 0.3  # m/s; only what is about so slow can stop

AT_BIRTH = {
    UNNAMED: (0.4, 0.03, 0.2, 0.27, 0.1),
    VEHICLE: (0.4, 0.03, 0.2, 0.27, 0.1),
    WALKER: (0.02, 0.08, 0.4, 0.4, 0.1),
}
SPEEDS = {  # of something new, in shares of `object_initial_speed_std`
    UNNAMED: (0.0, 0.0, 0.05, 0.15, 1.0),
    VEHICLE: (0.0, 0.0, 0.1, 0.6, 1.0),
    WALKER: (0.0, 0.0, 0.07, 0.1, 0.3),
}


def process_noise(class_id: str, kind: int, config: Config) -> tuple[Array, bool]:
    """The densities (2, modes) of linear and angular acceleration, and whether they are given."""
    given = config.motion_noise(class_id)
    if any(map(is_set, given)):
        return np.outer(given, _OF_A_GIVEN_NOISE), True
    return np.array([_LINEAR[kind], _ANGULAR[kind]]), False


def predicted(mixture: Mixture, dt: float, noise: Array, rolls: Array, slide: Array) -> Mixture:
    """After `dt`. `noise` (n, 2, modes) is as `process_noise`. `slide` (n, 2) is the variance for
    each second of a random walk in position and yaw, which stands for errors that persist.
    """
    weights, means, covariances = mixed(mixture, _transitions(mixture, dt))
    moved, jacobians = coast((means * _FREE).reshape(-1, 6), dt, rolls.repeat(MODES))
    jacobians = jacobians.reshape(covariances.shape) * _FREE[:, None]
    covariances = jacobians @ covariances @ jacobians.swapaxes(2, 3)
    covariances = 0.5 * (covariances + covariances.swapaxes(2, 3))
    units = np.array([coast_noise(1, 0, dt), coast_noise(0, 1, dt)]).reshape(2, 36)
    flat = covariances.reshape(-1, MODES, 36)
    flat += (noise * noise).swapaxes(1, 2) @ units
    flat[..., [0, 7, 28]] += dt * slide[:, None, [0, 0, 1]]
    return Mixture(weights, moved.reshape(means.shape), covariances)


def _transitions(mixture: Mixture, dt: float) -> Array:
    _, means, covariances = mixture
    spreads = _CRAWL**2 + 0.5 * (covariances[..., 2, 2] + covariances[..., 3, 3])
    slow = _CRAWL**2 / spreads * np.exp(-0.5 * abs(as_complex(means[..., 2:4])) ** 2 / spreads)
    jumps = _RATES * (-np.expm1(-_LEAVING * dt) / _LEAVING)[:, None]
    transitions = np.repeat(jumps[None], len(means), axis=0)
    transitions[..., PARKED] *= slow
    transitions.reshape(len(means), -1)[:, :: MODES + 1] = 1 - transitions.sum(axis=2)
    return transitions


def forecast_noise(weights: Array, noise: Array) -> Array:
    """(n, 2): the noise for a prediction over seconds, in which modes come and go."""
    usual = noise[..., CHANGING, None]
    squares = np.where(MOVES, np.sqrt(noise * usual**3), (_AT_REST * usual) ** 2)
    return np.sqrt((squares * weights[:, None]).sum(axis=2))
