"""Odometry messages as the motion of the base frame."""

import math
import re
from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation

from ..config import Config
from ..data import Odometry
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, Array, Pose, compose, inverse, pose_rotation
from .decoding import NO_POSE_COVARIANCE, PLANAR, UNUSED_VARIANCE
from .frame_tree import FrameTree, Moving, Route
from .mounts import CENTRED, Mount, frame_name, heading, is_rigid
from .wire import OdometryReport, time_of

_FLAT = 1e-9  # m or rad
_BASE_PATIENCE = 2.0  # s for tf to link a sensor to base_link, when there is no odometry
_OF_A_ROBOT = re.compile(
    r"(.*)(?:odom|base_link|base_footprint)"
)  # REP 105, after a robot's prefix


class BaseMotion:
    """Odometry of another frame than `base_frame` waits for that frame's mount.

    If none comes, the two frames are taken for one, and `unmounted` names the other.
    """

    def __init__(self, config: Config, drops: Drops, tree: FrameTree) -> None:
        self._config = config
        self._drops = drops
        self._tree = tree
        self.odom_frame = frame_name(config.odom_frame)
        self.base_frame = frame_name(config.base_frame)
        self.time: float | None = None  # of the sample that came last
        self.is_flat = True  # it has never shown a roll, a pitch or a height
        self.is_of_base = True  # and not of a frame that is mounted on it
        self.unmounted = ""
        self._poses = Moving()
        self._held: deque[OdometryReport] = deque()
        self._tf_offset = self._map_to_tf_odom = IDENTITY
        self._jumped_at = -math.inf
        self._first_reading: tuple[str, float] | None = None

    def follow(self, frame: str, t: float) -> None:
        """Without odometry, the readings keep the time, and the first one names the base."""
        if self._config.motion != "odometry":
            self.time, self._first_reading = t, self._first_reading or (frame, t)
            self._tree.now = t
            self._choose_base(patient=True)

    def _choose_base(self, patient: bool) -> None:
        """`base_link`, or else the top of the sensor's own tree."""
        if self.base_frame or not self._first_reading:
            return
        frame, t = self._first_reading
        if not frame or self._tree.route("base_link", frame):
            self.base_frame = "base_link"
        elif not patient or abs((self.time or 0.0) - t) >= min(
            _BASE_PATIENCE, self._config.transform_timeout
        ):
            self.base_frame = self._tree.root(frame, frame_name(self._config.map_frame))

    def map_to_root(self, pose: Pose, t: float) -> tuple[str, Pose]:
        """The top of the base frame's tree, and its pose if the base has this one at `t`."""
        root = self._tree.root(self.base_frame, frame_name(self._config.map_frame))
        route = self._tree.route(self.base_frame, root) or Route()
        return root, compose(pose, route.at(t).planar)

    def receive(self, message: OdometryReport) -> list[Odometry]:
        self._tree.now = time_of(message.stamp)
        self._held.append(message)
        return self.release()

    def release(self, patient: bool = True) -> list[Odometry]:
        samples, held, config = [], self._held, self._config
        self._choose_base(patient)
        while held:
            child = held[0].child if config.base_frame else ""
            route = self._tree.route(child or self.base_frame, self.base_frame)
            if route is None and patient and not self.unmounted:
                waited = abs(time_of(held[-1].stamp) - time_of(held[0].stamp))
                if waited < config.transform_timeout and len(held) < config.max_queued_odometry:
                    break
            self.unmounted = "" if route else child
            if sample := self._sample(held.popleft(), route):
                samples.append(sample)
        return samples

    def route_to(self, frame: str, t: float = math.inf) -> Route | None:
        """From a frame to the base. Where tf lacks `odom`→base, the odometry stands in."""
        if not frame or not self.base_frame:
            return None if frame else Route()
        route = self._tree.route(self.base_frame, frame, t)
        if route is None and (rest := self._tree.route(self.odom_frame, frame, t)):
            return Route([self._poses, *rest.from_target], rest.from_source, rest.frames)
        return route

    def is_on_board(self, frame: str) -> bool:
        """False for `odom`, `map` and whatever hangs from them, and for another robot's frames.

        A frame that tf does not reach yet is taken for a sensor whose mount is still to come.
        """
        world = frame_name(self._config.map_frame)
        if route := self.route_to(frame):
            return self.odom_frame not in route.frames and world not in route.frames
        line = self._tree.lineage(frame)
        theirs = _prefixes(line) - _prefixes([self.base_frame, self.odom_frame])
        return world not in line and not (self.base_frame and theirs)

    def fixed_in_map(self, frame: str) -> Mount:
        """From a frame to `map`, if static transforms link them; otherwise they are one."""
        route = self._tree.route(frame_name(self._config.map_frame), frame)
        return route.at(0.0) if route and route.span[1] == math.inf else CENTRED

    def knows_tilt(self, t: float) -> bool:
        return self.is_flat or t <= self._poses.newest

    def levelling(self, t: float) -> Mount:
        """From the base frame to the level one that has its heading, at the height of `odom`."""
        if self.is_flat:
            return CENTRED
        pose = self._poses.at(t)
        height = np.array([0.0, 0.0, pose.translation[2]])
        return Mount(pose_rotation(-pose.planar[2]) @ pose.rotation, height)

    def map_to_tf_odom(self, map_to_odom: Pose, has_jumped: bool) -> Pose:
        """From that of the topic's `odom`. The two differ if another node owns the link on tf.

        They are compared at the newest time that both cover, which must not precede a jump.
        """
        if has_jumped:
            self._jumped_at = self._poses.newest
        if route := self._tree.route(self.odom_frame, self.base_frame):
            oldest, newest = route.span
            if (t := min(newest, self._poses.newest)) >= max(oldest, self._poses.oldest):
                if t < self._jumped_at <= self._poses.newest:
                    return self._map_to_tf_odom
                self._tf_offset = compose(self._poses.at(t).planar, inverse(route.at(t).planar))
        self._map_to_tf_odom = compose(map_to_odom, self._tf_offset)
        return self._map_to_tf_odom

    def _sample(self, message: OdometryReport, route: Route | None) -> Odometry | None:
        t, pose = time_of(message.stamp), message.pose
        if (yaw := heading(*pose[3:])) is None:
            detail = f"odometry at t={t} has a zero or non-finite quaternion"
            self._drops.add("bad_quaternion", detail)
            return None
        self.odom_frame = self.odom_frame or message.parent or "odom"
        self.base_frame = self.base_frame or message.child or "base_link"
        if not math.isfinite(pose[2]):  # a planar driver may leave it unset
            pose = (*pose[:2], 0.0, *pose[3:])
        mount = route.at(t) if route and (route.from_source or route.from_target) else CENTRED
        self.is_of_base = mount is CENTRED
        if is_rigid(pose):  # otherwise the pipeline drops it
            if not self.is_of_base:
                base = Mount.of(pose) @ mount
                pose = (*base.translation.tolist(), *Rotation.from_matrix(base.rotation).as_quat())
                yaw = base.planar[2]
            self._poses.add(t, "", pose, now=t)
            self.is_flat = self.is_flat and math.hypot(*pose[2:5]) < _FLAT
        before, self.time = self.time, t
        from_twist = (
            self._config.use_twist_covariance or message.pose_covariance[0] == NO_POSE_COVARIANCE
        )
        dt = abs(t - before) if from_twist and before is not None else 0.0
        return Odometry(t, pose[0], pose[1], yaw, _step_noise(message, mount, dt) if dt else None)


def _prefixes(frames: list[str]) -> set[str]:
    """Those of the robots that are named among the frames."""
    return {found[1] for frame in frames if (found := _OF_A_ROBOT.fullmatch(frame))}


def _step_noise(message: OdometryReport, base_in_child: Mount, dt: float) -> Array | None:
    """From the twist's covariance, unless that marks an axis of the plane as unused."""
    noise = np.asarray(message.twist_covariance, dtype=float).reshape(6, 6)
    if base_in_child is not CENTRED:
        child = base_in_child.inverse()
        adjoint = np.kron(np.eye(2), child.rotation)
        adjoint[:3, 3:] = np.cross(child.translation, child.rotation.T).T
        noise = adjoint @ np.where(abs(noise) < UNUSED_VARIANCE, noise, 0.0) @ adjoint.T
    noise = noise[PLANAR]
    return noise * dt**2 if abs(noise).max() < UNUSED_VARIANCE else None
