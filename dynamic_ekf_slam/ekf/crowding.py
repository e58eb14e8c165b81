"""Keeps the joint state small however many landmarks are in view."""

from ..config import Config
from ..estimator.drops import Drops
from ..maps.tree import Map
from ..state.gaussian import Gaussian
from ..step_input import LANDMARK, Observation
from .hypothesis import Hypothesis
from .landmarks.point_window import PointWindow

_CROWDED = 64  # landmarks in a scan; up to so many, the joint update is the cheaper way
_NEWCOMERS = 20  # of a crowd still enter the state, to constrain the robot from scan to scan
_MOST_PAIRED = 80  # landmarks without ids; the cost of pairing them grows with the cube
_MOST_JOINT = 250  # landmarks of one scan in the state, for which an update takes some 20 ms


class Crowding:
    """A crowd's new points go through the window. Those that last get a place in the state.

    The window lives in one hypothesis, so there are no rivals while it is in use.
    """

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._window: PointWindow | None = None

    def __bool__(self) -> bool:
        return self._window is not None

    def split(
        self, observation: Observation, best: Hypothesis, config: Config
    ) -> tuple[Observation, Observation | None]:
        """The scan's part for the joint state, and any for the window."""
        observation, landmarks = self._nearest(observation), best.landmarks
        ids = observation.landmark_ids
        if config.dense or not (len(ids) > _CROWDED or self):
            return observation, None
        window = self._window or PointWindow(best.state)
        strangers = [row for row, name in enumerate(ids) if name not in window.tracks]
        mapped = [row for row in strangers if ids[row] in landmarks]
        mapped.sort(key=lambda row: ids[row] not in best.state.cells)
        joint, spare = set(mapped[:_MOST_JOINT]), mapped[_MOST_JOINT:]
        self._drops.add("deferred", "more known landmarks are in view than are needed", len(spare))

        room = len(ids) if len(ids) <= _CROWDED or landmarks.is_fixed else _NEWCOMERS - len(joint)
        joint.update([row for row in strangers if ids[row] not in landmarks][: max(room, 0)])
        for row in window.lasting(ids)[: max(_MOST_JOINT - len(joint), 0)]:
            window.release(ids[row])
            joint.add(row)
        passing = sorted(set(range(len(ids))).difference(joint, spare))
        rest = range(len(ids), len(observation.positions))
        return observation.take([*sorted(joint), *rest]), observation.take(passing, ())

    def follow(self, passing: Observation, best: Hypothesis, driven: float) -> None:
        """`best` has been updated with the rest of the scan."""
        if passing.landmark_ids or self._window:
            self._window = self._window or PointWindow(best.state)
            ended, outliers = self._window.add(passing)
            self._drops.add("outlier", "a detection disagrees with the others", outliers)
            if ended:
                best.landmarks.deposit(ended, passing.t, driven)
        self._window = self._window or None

    def close(self, best: Hypothesis, t: float, driven: float) -> None:
        """Store the window's points as they are."""
        if self._window:
            best.landmarks.deposit(self._window.landmarks(), t, driven)
            self._window.release_poses()
        self._window = None

    def extended(self, snapshot: Map, state: Gaussian) -> Map:
        """With the points that are still in the window."""
        if not self._window:
            return snapshot
        return snapshot.extended(self._window.landmarks(), state.pose, state.ego_covariance)

    def _nearest(self, observation: Observation) -> Observation:
        """Only the nearest points without ids, so that the sensor merely seems to see less far."""
        if len(observation.unassociated) <= _MOST_PAIRED:
            return observation
        first, ranges = observation.named, abs(observation.beams)
        nearest = ranges[first:].argsort()[:_MOST_JOINT].tolist()
        detail = f"{_MOST_JOINT} points without ids are taken in a scan"
        self._drops.add("too_many_features", detail, len(observation.unassociated) - len(nearest))
        spare = [i for i in nearest if observation.unassociated[i].kind == LANDMARK][_MOST_PAIRED:]
        self._drops.add(
            "deferred", "more landmarks without ids are in view than are needed", len(spare)
        )
        return observation.take([*range(first), *sorted(first + i for i in {*nearest} - {*spare})])
