"""The rival hypotheses that move the robot: it has been displaced, or has been here before."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..association.existence import FIRM
from ..association.integrity import Integrity
from ..association.loop_closure import Closure
from ..association.pairing import NOTHING
from ..maths.geometry import Array, Pose, chord
from .hypothesis import KEY_SCAN, Hypothesis
from .landmarks.expectation import Expectation
from .landmarks.static_map import Tentative

SHOVE = np.diag([1.0, 1.0, 0.3]) ** 2  # m, m and rad; no update can be linearised over more
_TOLD = 5.0  # log-odds that an initial pose is right, and the filter wrong
_DOUBTED = 2.0  # log-odds of existing, of what may have been mapped from a wrong pose


def placed(parent: Hypothesis, pose: Pose, covariance: Array) -> Hypothesis:
    """A rival in which the robot is where it is said to be, whatever was known before."""
    rival = _loosened(parent)
    rival.drop_clone()
    rival.state.place_ego(pose, covariance)
    rival.score = parent.score + _TOLD + parent.integrity.submaps.doubt
    rival.integrity = Integrity.unverified()
    return rival


def moved(parent: Hypothesis, motion: Pose, noise: Array) -> Hypothesis:
    """A rival that lies elsewhere: with the robot's own map, or within a loaded one."""
    if parent.landmarks.is_loaded:
        rival = _loosened(parent)
        rival.drop_clone()
        rival.state.displace([], motion, noise)
    else:
        rival = parent.fork()
        rival.move(motion, noise)
    rival.slip.probability, rival.integrity.disputes = 0.0, {}
    return rival


def _loosened(parent: Hypothesis) -> Hypothesis:
    """A fork without what would tie the robot to the pose that it has."""
    rival = parent.fork()
    for key in list(rival.landmarks.tentative):
        rival.landmarks.remove(key)
    rival.disown(KEY_SCAN)
    return rival


def displaced(parent: Hypothesis) -> Hypothesis:
    """A rival in which the robot has just been shoved."""
    rival = _loosened(parent)
    rival.state.disturb_pose(rival.state.ego.pose_rows, SHOVE)
    rival.drops.add("odometry_overruled", "the landmarks agree that the odometry has slipped")
    return rival


def distrust_since_last_seen(rival: Hypothesis, view: Expectation, partners: Array) -> None:
    """The robot may have been displaced at any time since it last saw the paired landmarks."""
    since = view.records["seen"][partners[partners != NOTHING]].max()
    for records in (rival.landmarks.records.table, view.records):
        _distrust(records, since)
    view.is_firm &= view.records["odds"] >= FIRM


def closed(parent: Hypothesis, closure: Closure) -> Hypothesis:
    """A rival in which the new landmarks of the closure are the old ones."""
    rival = parent.fork()
    state, landmarks = rival.state, rival.landmarks
    rival.drop_clone()
    new, old, records = closure.new, closure.old, landmarks.records
    if closure.is_displacement:
        since = records.of(old)["seen"].max()
        _distrust(records.table, since)
        # What is being tracked goes along with the robot, and is loosened as one body.
        live = landmarks.live()
        tracked = records.of(live)["born"] >= records.of(new)["born"].min()
        carried = [key for key, goes in zip(live, tracked, strict=True) if goes and key not in old]
        rival.disown(KEY_SCAN)
        state.displace(carried, closure.correction, SHOVE)
        rival.drops.add("odometry_overruled", "the landmarks show that the robot was displaced")
    turn = 0.0 if closure.is_displacement else closure.correction[2]
    rows, jacobian, gaps = gaps_between(rival, new, old, turn)
    state.correct(state.innovation(rows, jacobian, -gaps, closure.noise))

    table, kept, gone = records.table, records.rows(old), records.rows(new)
    for field in ("seen", "driven", "visible"):
        table[field][kept] = table[field][gone]
    table["sensors"][kept] |= table["sensors"][gone]
    for key, name in zip(new, old, strict=True):
        landmarks.remove(key)
        if not isinstance(key, Tentative):
            rival.merged[str(key)] = name
            rival.drops.add("landmark_merged", f"{key!r} proved to be {name!r}")
    landmarks.forget_index()
    rival.integrity = Integrity()
    return rival


def gaps_between(
    hypothesis: Hypothesis, new: Sequence[Hashable], old: Sequence[str], turn: float
) -> tuple[Array, Array, Array]:
    """The measurement that each pair is one point: its rows, its Jacobian and the gaps.

    The gaps are in the tangent space of a correction by this `turn`. They are measured in the
    robot's frame, or they would say something of the heading of the world.
    """
    state = hypothesis.state
    rows = state.rows([*new, *old])
    difference = np.kron([1.0, -1.0], np.eye(2 * len(new)))
    gaps = (difference @ state.mean[rows]).view(complex)
    jacobian = np.column_stack([difference, (-1j * gaps).view(float)])
    return np.append(rows, state.ego.yaw_row), jacobian, (gaps / chord(turn)).view(float)


def _distrust(records: Array, since: float) -> None:
    """What was mapped since then stays in the map, but is soon replaced if it is contradicted."""
    doubted = records["born"] > since
    records["odds"][doubted] = np.minimum(records["odds"][doubted], _DOUBTED)
