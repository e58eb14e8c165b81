"""Keeps the joint state small however many landmarks are in view."""

from ...estimator.drops import Drops
from ...maps.naming import FACING
from ...step_input import Observation
from ..state.gaussian import Gaussian
from .point_window import PointWindow
from .static_map import StaticMap

_CROWDED = 64  # landmarks in a scan; up to so many, the joint update is the cheaper way
_NEWCOMERS = 20  # of a crowd still enter the state, to hold the ego from scan to scan
MOST_JOINT = 250
"""Landmarks of one scan in the state, for which an update takes some 20 ms."""


class Crowding:
    """A crowd's new points go through the window. Those that last get a place in the state."""

    def __init__(self, state: Gaussian, landmarks: StaticMap, drops: Drops) -> None:
        self._state, self._landmarks, self._drops = state, landmarks, drops
        self.window = PointWindow(state)

    def applies(self, observation: Observation) -> bool:
        return len(observation.landmark_ids) > _CROWDED or bool(self.window)

    def split(self, observation: Observation) -> tuple[Observation, Observation]:
        """The scan's part for the joint state, and that for the window."""
        ids, window, landmarks = observation.landmark_ids, self.window, self._landmarks
        strangers = [row for row, name in enumerate(ids) if name not in window.tracks]
        mapped = [row for row in strangers if ids[row] in landmarks]
        mapped.sort(key=lambda row: ids[row] not in self._state.cells)
        joint, spare = set(mapped[:MOST_JOINT]), mapped[MOST_JOINT:]
        self._drops.add("deferred", "more known landmarks are in view than are needed", len(spare))

        room = len(ids) if len(ids) <= _CROWDED or landmarks.is_fixed else _NEWCOMERS - len(joint)
        joint.update([row for row in strangers if ids[row] not in landmarks][: max(room, 0)])
        for row in window.lasting(ids)[: max(MOST_JOINT - len(joint), 0)]:
            window.release(ids[row])
            joint.add(row)
        passing = sorted(set(range(len(ids))).difference(joint, spare))
        rest = range(len(ids), len(observation.positions))
        passing = [row for row in passing if not ids[row].endswith(FACING)]
        return observation.take([*sorted(joint), *rest]), observation.take(passing, ())

    def follow(self, passing: Observation) -> None:
        if passing.landmark_ids or self.window:
            ended, outliers = self.window.add(passing)
            self._drops.add("outlier", "a detection disagrees with the others", outliers)
            if ended:
                self._landmarks.deposit(ended)
