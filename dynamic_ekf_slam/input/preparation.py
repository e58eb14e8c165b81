"""Makes the scans of one stamp ready for the estimator."""

import math
from collections.abc import Iterator

from ..calibration.sensors import Sensors
from ..estimator.drops import Drops
from ..maths.geometry import IDENTITY, compose
from ..step_input import Motion, Observation
from .artefacts import Artefacts
from .blanks import FixedHeadings, Saturation
from .ordering import merged

_FIRST_STEPS = 1.5  # m
_STANDING = 0.05  # m and rad by which the odometry of a robot that stands may wander


class Preparation:
    """`by_sensor` says whether the estimator takes each sensor's scan by itself."""

    def __init__(self, sensors: Sensors, drops: Drops, by_sensor: bool) -> None:
        self._sensors, self._drops, self._by_sensor = sensors, drops, by_sensor
        self._saturation, self._headings = Saturation(drops), FixedHeadings()
        self._artefacts: dict[str, Artefacts] = {}
        self._net_motion = IDENTITY
        self.has_driven = False
        self.is_map_spoilt = False
        """Whether the map has only just begun, and with parts of the robot taken for landmarks."""

    def prepared(self, motion: Motion, observations: list[Observation]) -> Iterator[Observation]:
        """Without readings that mean nothing, calibrated, and as one where that can be."""
        self._follow(motion)
        by_source: dict[str, list[Observation]] = {}
        for each in sorted(
            observations, key=lambda each: not (each.landmark_ids or each.unassociated)
        ):
            by_source.setdefault(each.source, []).append(self._cleaned(each))
        twist = motion.terms.twist if motion.terms else IDENTITY
        # Each is corrected by what has been learnt when its turn comes.
        parts = (
            self._sensors[source].apply(each, twist)
            for source, own in by_source.items()
            for each in merged(own)
        )
        return parts if self._by_sensor else iter(merged(list(parts)))

    def _follow(self, motion: Motion) -> None:
        self._net_motion, self.is_map_spoilt = compose(self._net_motion, motion.step), False
        self.has_driven |= math.hypot(*self._net_motion) > _STANDING
        self._saturation.driven += math.hypot(motion.step[0], motion.step[1])
        self._headings.turned += abs(motion.step[2])
        for artefacts in self._artefacts.values():
            artefacts.follow(motion.step)

    def _cleaned(self, scan: Observation) -> Observation:
        if scan.boxes:
            self._headings.unmask(scan)
        if (name := self._sensors[scan.source].name) not in self._artefacts:
            self._artefacts[name] = Artefacts(self._drops)
        artefacts, known = self._artefacts[name], self._artefacts[name].parts
        scan = artefacts.without(self._saturation.without_blanks(scan))
        self.is_map_spoilt |= artefacts.parts > known and self._saturation.driven < _FIRST_STEPS
        return scan
