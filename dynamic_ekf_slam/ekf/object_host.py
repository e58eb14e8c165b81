"""The filter as the tracker sees it."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..maths.geometry import Array
from ..state.gaussian import Gaussian
from ..state.keys import CLONE
from .landmarks.sightings import Sightings
from .learning import Learning
from .rivals import Rivals

_ENOUGH_LANDMARKS = 3  # in a scan


class ObjectHost:
    def __init__(self, rivals: Rivals, learning: Learning) -> None:
        self._rivals, self._learning = rivals, learning
        self._scan: Sightings | None = None
        self.is_constrained = False
        self.calibrates = bool(rivals.best.calibration)
        self.births = 0
        """Landmarks that the tracker has handed over in this scan."""

    def begin(self, scan: Sightings | None, is_lidar: bool) -> None:
        """The hypotheses have been updated with this scan's landmarks."""
        fit = self._rivals.best.explanation.fit
        self._scan, self.births = scan, 0
        self.is_constrained = is_lidar or bool(fit and len(fit.rows) >= _ENOUGH_LANDMARKS)

    @property
    def state(self) -> Gaussian:
        return self._rivals.best.state

    @property
    def information(self) -> Array | None:
        evidence = self._rivals.best.explanation.evidence
        return evidence.information if evidence else None

    @property
    def landmark_names(self) -> dict[int, str]:
        """Of the rows of the observation that are landmarks of the map."""
        if not self._scan:
            return {}
        found, rows = self._rivals.best.explanation.landmarks, self._scan.rows
        return {rows.item(row): key for row, key in found.items() if isinstance(key, str)}

    @property
    def unknown(self) -> dict[int, str]:
        """The rows of unknown kind, each with the landmark of the map that it is of, or ""."""
        scan, explanation = self._scan, self._rivals.best.explanation
        if not scan or scan.may_move is None:
            return {}
        found = dict.fromkeys(explanation.unexplained, "")
        found |= {row: key for row, key in explanation.landmarks.items() if type(key) is str}
        return {scan.rows.item(row): key for row, key in found.items() if scan.may_move[row]}

    def reported_change(self, rows: Array) -> Array:
        return self._learning.change(self._rivals.best, rows)

    def note_corrected(self) -> None:
        self._learning.publish(self._rivals.best)

    def clone_pose(self) -> None:
        for each in self._rivals.all:
            each.drop_clone()
            each.state.copy_ego(CLONE)

    def drop_clone(self) -> None:
        self._rivals.best.drop_clone()

    def map_standing(self, rows: Sequence[int]) -> Mapping[int, object]:
        if self._scan:
            self.births += len(rows)
            for each in self._rivals.all:
                each.start_standing(self._scan, np.searchsorted(self._scan.rows, rows).tolist())
        return self.landmark_names

    def unmap(self, name: str) -> None:
        for each in self._rivals.all:
            each.evict(name, "has set off, and is an object now")
