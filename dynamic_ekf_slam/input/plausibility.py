"""Judges each step of the odometry against how this robot has been moving."""

import math
from dataclasses import dataclass

from ..config import Config
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Pose, Upper, step_at

_SLACK = 0.5  # m and rad, for jitter in the stamps
_SHARP = 30.0  # m/s² and rad/s² that a robot may show from one sample to the next
_SUSTAINED = 4.0  # m/s² that it may keep up through a gap
_MAX_TURN_RATE = 20.0  # rad/s
_RESTART_SLACK = 0.03  # m and rad; a step that lands on the origin is a restart if it strays so far
_LONGEST_GUESS = 5.0  # s; no motion can be guessed for longer
_GUESS_DOUBT = 0.5, 0.3  # m/s and rad/s, besides the motion itself
_EITHER = 0.2  # of that doubt, in a gap: it has most likely either stood or carried on
_STALLED = 0.25  # of the expected motion
_HABIT = 3  # silent stops, after which the driver is one that is quiet while the robot stands
_WIDEST_TURN = 1.0  # rad; more doubt than that cannot be linearised


@dataclass(slots=True)
class Step:
    """The motion from one sample to the next, as it is believed."""

    motion: Pose = IDENTITY
    noise: Upper | None = None  # None leaves it to the parameters
    sound: bool = True
    twist: Pose | None = None  # the last believed motion, per second
    reported_twist: Pose = IDENTITY
    silent_stops: int = 0  # gaps so far in which it claimed to have stood


def judge_step(
    reported: Pose,
    end: Pose,
    span: float,
    is_gap: bool,
    noise: Upper | None,
    before: Step,
    config: Config,
    drops: Drops,
) -> Step:
    """`reported` took `span` seconds, and led to the pose `end`."""
    twist, stops = (reported[0] / span, reported[1] / span, reported[2] / span), before.silent_stops
    if _is_jump(reported, end, span, is_gap, before, config):
        size = f"{math.hypot(reported[0], reported[1]):.3g} m and {reported[2]:.2f} rad"
        drops.add("odometry_jump", f"odometry jumped by {size} in {span:.3g} s; it was re-anchored")
        guess = _carried_on(before, span)
        return Step(guess, _doubt(guess, span), False, before.twist or IDENTITY, twist, stops)
    if is_gap and before.twist and stops < _HABIT:
        guess = _carried_on(before, span)
        if _size(reported) < _STALLED * _size(guess) > _STALLED * _RESTART_SLACK:
            drops.add(
                "odometry_gap", f"odometry was silent for {span:.3g} s, and claims to have stood"
            )
            return Step(
                reported, _doubt(guess, _EITHER * span), False, before.twist, twist, stops + 1
            )
    return Step(reported, noise, True, twist, twist, stops)


def _is_jump(
    step: Pose, end: Pose, span: float, is_gap: bool, before: Step, config: Config
) -> bool:
    x, y, turn = step
    length = math.hypot(x, y)
    if length > _SLACK + config.max_speed * span or abs(turn) > _SLACK + _MAX_TURN_RATE * span:
        return True
    if before.twist is None or (length < _RESTART_SLACK and abs(turn) < _RESTART_SLACK):
        return False
    slack = _SLACK + 0.5 * (_SUSTAINED if is_gap else _SHARP) * span * span
    turn_slack = _SLACK + 0.5 * _SHARP * span * span
    if _size(end) < _RESTART_SLACK + _size(before.twist) * min(span, 0.1):
        slack = turn_slack = _RESTART_SLACK
    # Two alike steps in a row are believed, so that a sudden start costs one sample at most.
    for vx, vy, rate in (before.twist, before.reported_twist):
        stray = math.hypot(x - vx * span, y - vy * span) - math.hypot(vx, vy) * span
        if stray <= slack and abs(turn - rate * span) <= turn_slack + abs(rate) * span:
            return False
    return True


def _carried_on(before: Step, span: float) -> Pose:
    return step_at(before.twist or IDENTITY, min(span, _LONGEST_GUESS))


def _doubt(guess: Pose, span: float) -> Upper:
    """The robot may have carried on, or stopped, or done something a little different."""
    span = min(span, _LONGEST_GUESS)
    x, y, turn = guess[0], guess[1], min(max(guess[2], -_WIDEST_TURN), _WIDEST_TURN)
    position, heading = ((doubt * span) ** 2 for doubt in _GUESS_DOUBT)
    position += 0.1 * (x * x + y * y)
    return (
        x * x + position,
        x * y,
        x * turn,
        y * y + position,
        y * turn,
        turn * turn + min(heading, _WIDEST_TURN**2),
    )


def _size(motion: Pose) -> float:
    """A radian counts as a metre."""
    return math.hypot(*motion)
