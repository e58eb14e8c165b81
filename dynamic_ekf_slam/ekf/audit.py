"""Now and then, weighs each live landmark's absence, and lets go of those that have faded."""

import cmath

import numpy as np

from ..association.visibility import Visibility
from ..estimator.drops import Drops
from ..step_input import Observation
from .landmarks.static_map import StaticMap
from .state.gaussian import Gaussian

_EVERY = 6  # scans that saw a landmark; misses closer together have one cause
_WATCHFUL = 50  # audits after a landmark has faded, since more will
_SELDOM = 24  # the same while all is as it should be, which saves work
_MOST_SENSORS = 16


class Audit:
    def __init__(self, state: Gaussian, landmarks: StaticMap, drops: Drops) -> None:
        self._state, self._landmarks, self._drops = state, landmarks, drops
        self._sensors: dict[str, Visibility] = {}
        self._scans = 0
        self._last = 0
        self._calm = 0  # audits in a row that found every landmark in view to be seen

    def is_due(self) -> bool:
        """Call it for each scan that saw a landmark. One that sees none may be covered."""
        self._scans += 1
        return (
            self._scans >= (_SELDOM if self._calm > 2 else _EVERY) and not self._landmarks.is_fixed
        )

    def run(self, observation: Observation) -> None:
        roster, (x, y, yaw) = self._landmarks.roster, self._state.pose
        source = observation.source if len(self._sensors) < _MOST_SENSORS else ""
        visibility = self._sensors.get(source) or self._sensors.setdefault(source, Visibility())
        names, places = self._landmarks.live()
        self._scans, self._calm = 0, self._calm + 1
        since, self._last = self._last, roster.scan
        beams = (places - complex(x, y)) * cmath.rect(1.0, -yaw) - observation.origin
        confirmed = [roster.confirmed.get(name, 0) for name in names]
        established = list(map(roster.is_established, names))
        seen_now = np.array(confirmed) == roster.scan
        # One that has gone missing must not teach that its place is out of view.
        teaches = [
            firm and name not in roster.misses
            for name, firm in zip(names, established, strict=True)
        ]
        in_view = visibility.in_view(beams, seen_now, np.array(teaches, dtype=bool)).tolist()

        for name, last, firm, shown in zip(names, confirmed, established, in_view, strict=True):
            if last > since:
                if last != roster.born.get(name):
                    roster.believe(name)
                    if (run := roster.misses.pop(name, 0)) or (firm and shown):
                        visibility.note(run, seen=True)
            elif shown:
                self._miss(name, firm, visibility)

    def _miss(self, name: str, established: bool, visibility: Visibility) -> None:
        roster = self._landmarks.roster
        run, self._calm = roster.misses.get(name, 0), min(self._calm, 0)
        roster.misses[name] = run + 1
        proven = established or roster.confirmed.get(name) != roster.born.get(name)
        if proven:
            visibility.note(run, seen=False)
        if roster.doubt(name, visibility.surprise(run, proven)) and self._landmarks.evict(name):
            self._calm = -_WATCHFUL
            self._drops.add("landmark_faded", f"{name!r} is not seen where it should be")
