"""Everything that stands between the lidars' beams and the estimator's measurements."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..calibration.sensors import Movement, Sensor
from ..config import Config
from ..data import LaserScan
from ..estimator.protocol import MAP, Verdict
from ..lidar.front_end import LidarFrontEnd, MatchedScan
from ..lidar.mapper import Mapper
from ..maps.key_scans import Submaps
from ..maths.geometry import Pose
from ..places.by_scans import ScanSearch, SubmapView
from ..step_input import LIDAR, Observation


class Prediction(NamedTuple):
    """What the estimator expects of a scan. Without a `pose`, the robot has yet to be found."""

    pose: Pose | None
    verdict: Verdict
    submap_poses: Callable[[], Mapping[int, Pose]]


class LidarSlam:
    def __init__(self, config: Config, prior: Submaps) -> None:
        self.front_end = LidarFrontEnd(config.motion == "odometry")
        self.mapper = Mapper(prior, config.localization)
        self.search = ScanSearch(config.localization)
        self.search.note_placed(self.mapper.count, is_found=not prior)

    def match(self, scan: LaserScan, sensor: Sensor, movement: Movement) -> MatchedScan:
        """Against the last few scans."""
        matched = self.front_end.match(scan, sensor, movement)
        if self.mapper.path:
            self.mapper.path.add(scan.t, self.front_end.odometry.pose)
        return matched

    def relocalise(self, scan: MatchedScan, prediction: Prediction) -> Pose | None:
        """The robot's pose, if it was being looked for and has been found."""
        verdict, count = prediction.verdict, self.mapper.count
        is_lost = verdict.contradicts == MAP or self.search.is_adrift(count, verdict.is_confirmed)
        if prediction.pose and not is_lost:
            self.search.stop()
            return None
        view = SubmapView(self.mapper.submaps, prediction.submap_poses(), count)
        return self.search.anywhere(scan.surface, self.front_end.odometry.pose, view)

    def note_placed(self, is_found: bool) -> None:
        self.front_end.note_placed()
        self.mapper.note_placed()
        self.search.note_placed(self.mapper.count, is_found)

    def observation(
        self, t: float, scan: MatchedScan, sensor: Sensor, prediction: Prediction
    ) -> Observation:
        """A key scan is also matched against the submaps, and added to them."""
        mapper, matches, (pose, verdict, submap_poses) = self.mapper, scan.matches, prediction
        is_in_doubt = bool(pose and mapper.is_in_doubt(verdict))
        self.front_end.keep_if_key(scan, sensor, t, is_in_doubt)
        if pose and matches.is_key:
            odometry = self.front_end.odometry.pose
            mapper.keep_only(poses := submap_poses())
            view = SubmapView(mapper.submaps, poses, mapper.count + 1)
            revisits, matches.contradicts_map = self.search.nearby(
                scan.surface, pose, odometry, view, verdict.is_confirmed
            )
            matches.revisits = [each.measurement for each in revisits]
            is_doubtful = is_in_doubt and not revisits
            is_doubtful &= matches.contradicts_map or not verdict.is_confirmed
            lidars = self.front_end.lidars
            matches.new_submap = mapper.add(scan.returns, odometry, revisits, is_doubtful, lidars)
        return Observation.empty(
            t,
            boxes=scan.boxes,
            source=sensor.name,
            origin=scan.returns.sensor,
            kind=LIDAR,
            matches=matches,
        )
