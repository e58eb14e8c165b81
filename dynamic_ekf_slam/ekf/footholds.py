"""Past poses of the ego, so that a landmark's early sightings count once it has earned its place.

They matter where few landmarks hold the ego: at the start it would drift while the first ones
wait, and in a sparse stretch they are all that ties the new landmarks to the old.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..association.candidate import Candidate
from ..step_input import Observation
from .state.gating import find_suspects, weigh
from .state.gaussian import Gaussian
from .state.measurements import sight_landmarks

_MOST = 12  # poses; the earliest are worth most


@dataclass(eq=False)
class _Foothold:
    sightings: Observation
    rows: Mapping[Candidate, int]

    @property
    def keys(self) -> list[tuple["_Foothold", int]]:
        return [(self, 0), (self, 1)]


class Footholds:
    def __init__(self, state: Gaussian) -> None:
        self._state = state
        self._taken: list[_Foothold] = []

    def __bool__(self) -> bool:
        return bool(self._taken)

    def take(self, sightings: Observation, rows: Mapping[Candidate, int]) -> None:
        """From where the ego now is, these candidates were seen in these rows."""
        if rows and len(self._taken) < _MOST:
            self._taken.append(foothold := _Foothold(sightings, rows))
            self._state.copy_ego(foothold.keys)

    def keep_for(self, waiting: Collection[Candidate]) -> None:
        for foothold in [each for each in self._taken if each.rows.keys().isdisjoint(waiting)]:
            self._state.remove(foothold.keys)
            self._taken.remove(foothold)

    def correct(self, started: Mapping[str, Candidate]) -> None:
        """With the earlier sightings of landmarks that have just been started."""
        state = self._state
        for foothold in self._taken:
            rows = {name: foothold.rows[c] for name, c in started.items() if c in foothold.rows}
            if not rows:
                continue
            seen, index = foothold.sightings, list(rows.values())
            innovation = sight_landmarks(
                state,
                np.array([state.cells[name] for name in rows]),
                seen.positions[index],
                seen.covariances[index] * seen.persistence,
                state.rows(foothold.keys)[:3],
            )
            suspects = find_suspects(innovation, 2)
            sound = weigh(innovation, suspects, suspects.excess > 0)[0] if suspects else innovation
            if sound:
                state.correct(sound)
