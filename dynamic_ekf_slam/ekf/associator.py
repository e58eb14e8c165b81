"""Association within the default filter: before a scan's update, and after it."""

import math
from collections.abc import Sequence
from statistics import fmean

from ..association.candidate import Candidate
from ..config import Config
from ..estimator.protocol import Start
from ..step_input import OBJECT, UNKNOWN, Motion, Observation
from .births import Births, box_merit, round_noise
from .footholds import Footholds
from .identification import Identification
from .joint import JointFilter
from .landmarks.crowding import MOST_JOINT
from .merging import Merger

_FOR_A_HIT, _FOR_A_MISS = 1.0, 0.3  # log-odds that an object is real
_MOST_BELIEF = 7.0  # enough to outlast an occlusion of two seconds
_EARNED = 4.5  # log-odds with which a nameless landmark starts
_FIRM = 12  # landmarks in a scan, beside which a newcomer's early sightings add little
_SETTLED = 3.0  # s for which something of unknown kind has stood where it was found
_STRAYED = 0.5  # m


class Associator:
    def __init__(self, main: JointFilter, start: Start) -> None:
        self._main = main
        self._drops = drops = start.drops
        learns = start.calibration and start.config.self_calibration
        self._learner = start.calibration.odometry if learns and start.calibration else None
        self._births = Births(main, drops)
        self.merger = Merger(main.state, main.landmarks, drops)
        self._identification = Identification(main, self._births, self.merger, drops)
        self._of_unknown_kind: dict[str, complex] = {}  # objects, and where each was found
        self._footholds = Footholds(main.state)
        self._busy = False
        self._holders = 0  # landmarks that the last scan paired
        self._noise = 0.0  # of a typical nameless sighting

    def is_needed(self, observation: Observation) -> bool:
        return bool(self._births) or observation.has_nameless or self._has_shared_ids(observation)

    def identify(
        self, motion: Motion, observation: Observation, filters: Sequence[JointFilter]
    ) -> tuple[Observation, Observation]:
        """Recall what the scan may show, and split it into what has a name and what is left."""
        self.merger.driven += math.hypot(*motion.step[:2])
        if self._has_shared_ids(observation):
            observation = observation.loosened(self._main.landmarks.roster.twins.keys())
        if (excess := len(observation.loose) - MOST_JOINT) > 0:
            self._drops.add(
                "too_many_features", f"{MOST_JOINT} points without ids are taken in a scan", excess
            )
            first, ranges = observation.named, (observation.positions**2).sum(axis=1)
            nearest = first + ranges[first:].argsort()[:MOST_JOINT]
            observation = observation.take([*range(first), *sorted(nearest.tolist())])
        if self._learner and any(
            each.kind != OBJECT and not each.label for each in observation.loose
        ):
            self._learner.note_nameless()
        nearby = self._identification.nearby(observation)
        self._main.recall(observation.landmark_ids, nearby)
        named, left = self._identification.identify(observation, nearby, filters)
        self._holders = len(named.landmark_ids)
        self._births.drift(motion, held=self._holders > 1)
        self._busy = len(observation.positions) > 2
        self._main.landmarks.roster.note_paired(named.landmark_ids, self.merger.driven)
        if observation.loose:
            noise = fmean(round_noise(observation)[observation.named :].tolist())
            self._noise += (noise - self._noise) * (0.1 if self._noise else 1.0)
        return named, left

    def adopt(self, left: Observation, config: Config) -> tuple[Observation, dict[str, Candidate]]:
        """Start the landmarks that have earned it. Returns the newborn, and the objects' past."""
        newborn = self._births.tend(left, self._busy, config)
        born = left.renamed(newborn.names, newborn.boxes)
        if born.landmark_ids and not self._main.landmarks.is_fixed:
            self._main.landmarks.add(born, list(range(len(born.landmark_ids))), _EARNED)
            self._main.landmarks.roster.seen_at.update(
                dict.fromkeys(born.landmark_ids, self.merger.driven)
            )
            self.merger.started(born.landmark_ids)
            self._footholds.correct(newborn.landmarks)
        if self._footholds:
            self._footholds.keep_for(self._births.waiting())
        if self._holders < _FIRM and not self._main.landmarks.is_fixed:
            self._footholds.take(left, newborn.waiting)
        for row, name in newborn.names.items():
            if isinstance(name, tuple) and left.loose[row].kind == UNKNOWN:
                self._of_unknown_kind[name[0]] = newborn.objects[name[0]].origin
        return born, newborn.objects

    def weigh_objects(self, named: Observation, filters: Sequence[JointFilter]) -> None:
        """Belief in a nameless object rises with each sighting and falls with each miss."""
        hits = {box.object_id: box_merit(box) for box in named.boxes}
        hits |= {name: 0.0 for name, _ in named.point_keys}
        self._births.review(
            {n: body for each in filters for n, body in each.objects.bodies.items()}
        )
        origins, self._of_unknown_kind = self._of_unknown_kind, {}
        for each in filters:
            for name, body in list(each.objects.bodies.items()):
                if body.belief is None:
                    continue
                if name in hits:
                    body.belief, body.source = (
                        min(body.belief + _FOR_A_HIT + hits[name], _MOST_BELIEF),
                        named.source,
                    )
                elif body.source == named.source:
                    body.belief -= _FOR_A_MISS
                # What has not gone anywhere was a landmark after all, and will be found as one.
                stayed = name in origins and abs(body.motion.centre - origins[name]) < _STRAYED
                if body.belief < -_EARNED or (stayed and body.motion.mode.rested > _SETTLED):
                    each.objects.remove(name)
                elif stayed:
                    self._of_unknown_kind[name] = origins[name]

    def mend_map(self, audited: bool) -> None:
        landmarks = self._main.landmarks
        if not self._noise or landmarks.is_fixed:
            return
        if audited:
            self.merger.merge_neighbours(self._noise)
            landmarks.reindex()
        if correction := self.merger.close_loop(self._noise, self._births.reach):
            self._main.relocate(correction, 3 * math.sqrt(self._noise), self._births.reach / 2)
            self._births.clear()

    def forget_candidates(self) -> None:
        self._births.clear()

    def _has_shared_ids(self, observation: Observation) -> bool:
        twins = self._main.landmarks.roster.twins
        return bool(twins) and not twins.keys().isdisjoint(observation.landmark_ids)
