"""Everything that stands between the lidars' beams and the estimator's measurements."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..calibration.sensors import Movement, Sensor
from ..config import Config
from ..data import LaserScan
from ..estimator.protocol import MAP, Verdict
from ..kernels import warn_if_slow
from ..lidar.atlas import Atlas
from ..lidar.front_end import LidarFrontEnd, MatchedScan
from ..lidar.mapper import Mapper
from ..maps.key_scans import Submaps
from ..maths.geometry import Pose, between, compose
from ..places.global_search import GlobalSearch
from ..places.revisits import LoopCloser, Spread
from ..step_input import LIDAR, Observation

_ADRIFT = 12  # key scans without a match, in a fixed map or since the robot was put somewhere
_BUDGET, _FOR_A_SECOND = (4.0, 25.0), 40.0  # ms of searching in a scan, and for the time it covers
_CLEARED = 12.0  # m from a mover to the origins of the submaps that it is taken out of


class Prediction(NamedTuple):
    """What the estimator expects of a scan. Without a `pose`, the robot has yet to be found."""

    pose: Pose | None
    verdict: Verdict
    submap_poses: Callable[[], Mapping[int, Pose]]
    spread: Spread


class LidarSlam:
    def __init__(self, config: Config, prior: Submaps) -> None:
        warn_if_slow()
        self.front_end = LidarFrontEnd(config.motion == "odometry")
        self.mapper = Mapper(prior, config.localization)
        self.search, self._loops = GlobalSearch(), LoopCloser(config.localization)
        self._loops.note_placed(self.mapper.count, is_found=not prior)
        self._is_fixed = config.localization
        self._known = Atlas({}, {})
        self._t = -math.inf

    def match(self, scan: LaserScan, sensor: Sensor, movement: Movement) -> MatchedScan:
        """Against the last few scans."""
        matched = self.front_end.match(scan, sensor, movement)
        if self.mapper.path:
            self.mapper.path.add(scan.t, self.front_end.odometry.pose)
        return matched

    def relocalise(self, prediction: Prediction) -> Pose | None:
        """The robot's pose, if it was being looked for and has been found."""
        verdict, is_adrift = prediction.verdict, self.mapper.count > self._loops.matched + _ADRIFT
        is_adrift &= self._is_fixed or not verdict.is_confirmed
        if prediction.pose and not (is_adrift or verdict.contradicts == MAP):
            self.search.stop()
            return None
        return self.search.advance(self.front_end.odometry, self._atlas(prediction), _BUDGET[1])

    def note_placed(self, is_found: bool) -> None:
        self.front_end.note_placed()
        self.mapper.note_placed()
        self.search.stop()
        self._loops.note_placed(self.mapper.count, is_found)

    def observation(
        self, t: float, scan: MatchedScan, sensor: Sensor, prediction: Prediction
    ) -> Observation:
        """A key scan is also matched against the submaps, and added to them."""
        mapper, matches, (pose, verdict, _, spread) = self.mapper, scan.matches, prediction
        odometry, is_in_doubt = self.front_end.odometry, bool(pose and mapper.is_in_doubt(verdict))
        budget, self._t = min(max(_FOR_A_SECOND * (t - self._t), _BUDGET[0]), _BUDGET[1]), t
        self.front_end.update_local_map(scan, sensor, is_in_doubt)
        if pose and scan.clearing:
            self._clear(scan, pose, self._atlas(prediction))
        if pose and scan.key:
            atlas, count, is_confirmed = (
                self._atlas(prediction),
                mapper.count + 1,
                verdict.is_confirmed,
            )
            followed, matches.revisits, matches.contradicts_map = self._loops.match(
                scan.surface, pose, odometry, atlas, spread, count, is_confirmed, budget
            )
            is_doubtful = is_in_doubt and not followed
            is_doubtful &= matches.contradicts_map or not is_confirmed
            lidars = self.front_end.lidars
            matches.new_submap = mapper.add(scan.key, odometry.pose, followed, is_doubtful, lidars)
        else:
            self._loops.work(budget)
        matches.may_be_open = self._loops.may_be_open
        return Observation.empty(
            t,
            boxes=scan.boxes,
            source=sensor.name,
            origin=scan.returns.sensor,
            kind=LIDAR,
            matches=matches,
        )

    def _atlas(self, prediction: Prediction) -> Atlas:
        if (poses := prediction.submap_poses()) is not self._known.poses:
            self.mapper.keep_only(poses)
            self._known = Atlas(self.mapper.submaps, poses)
        return self._known

    def _clear(self, scan: MatchedScan, pose: Pose, atlas: Atlas) -> None:
        assert scan.clearing
        odometry = self.front_end.odometry.pose
        reach = max(abs(each.centre - complex(*odometry[:2])) for each in scan.clearing.footprints)
        near = atlas.near(pose, reach + _CLEARED)
        origins = {n: compose(odometry, between(pose, atlas.poses[n])) for n in near}
        self.mapper.clear(scan.clearing, origins)
