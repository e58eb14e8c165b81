"""The hypotheses of the filter: how they branch, are weighed, and end.

Most scans have one. A rival starts where a decision is large: whether landmarks that have not been
seen for a while are the ones in view, whether the robot has been displaced, whether a place has
been mapped before, and which witness is wrong where the wheels and a sensor disagree.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..association import hypotheses
from ..association.integrity import UNSURE
from ..association.loop_closure import DISPLACED, OVERCONFIDENCE
from ..association.pairing import NOTHING
from ..config import Config
from ..estimator.protocol import Start
from ..maths.geometry import Array, wrap
from .accounts import Account
from .displacement import SHOVE, displaced, distrust_since_last_seen
from .hypothesis import Hypothesis
from .landmarks.expectation import Expectation
from .landmarks.sightings import Sightings

# Where features come and go, a contradiction is common, and some displacement always fits by
# chance. So its threshold rises with their rate, as in a constant false alarm rate detector.
_ALARM_MEMORY = 100  # scans
_FOR_FALSE_ALARMS = 100.0  # log-odds, times that rate
# Log-likelihood behind the best account, at which one of a place or a step is given up.
_UNLIKELY = 9.0, 4.0
_AGEING_BY_KEY_SCAN = 0.2
_SAME_POSE, _LEVER = 0.05, 2.0  # m; and m at which a turn counts as a shift


class _Option(NamedTuple):
    score: float
    parent: Hypothesis
    view: Expectation
    partners: Array
    is_robust: bool = True


class _Branch(NamedTuple):
    score: float
    parent: Hypothesis
    take: Callable[[Hypothesis], None]


def _children(parents: list[Hypothesis]) -> list[Hypothesis]:
    """A parent goes on as its best child, so the others are copied from it first."""
    return [each.fork() if each in parents[:i] else each for i, each in enumerate(parents)]


class Rivals:
    def __init__(self, start: Start, names: Iterator[str]) -> None:
        self.all = [Hypothesis(start, names)]
        """The best first."""
        self.is_contradicted = False
        """Whether the last scan contradicted the best hypothesis."""
        self._false_alarms = 0.0  # the share of recent scans that did

    @property
    def best(self) -> Hypothesis:
        return self.all[0]

    @property
    def is_open(self) -> bool:
        """Whether there is another likely account of where the robot is, known or not."""
        if self.best.integrity.doubt > UNSURE:
            return True
        return len(self.all) > 1 and hypotheses.is_open(
            *self._poses(), self.best.state.ego_covariance
        )

    def covering(self, covariance: Array) -> Array:
        """The best pose's covariance, widened to cover the other accounts."""
        if others := [each.state.ego_covariance for each in self.all[1:]]:
            covariance = hypotheses.spread_about_best(
                *self._poses(), np.array([covariance, *others])
            )
        return covariance + SHOVE if self.best.integrity.doubt > UNSURE else covariance

    def _poses(self) -> tuple[list[float], Array]:
        return [each.score for each in self.all], np.array([each.state.pose for each in self.all])

    def add(self, rival: Hypothesis) -> None:
        self.all = hypotheses.within_reach([*self.all, rival])

    def prune(self) -> None:
        self.all = hypotheses.within_reach(self.all)

    def update(self, scan: Sightings, config: Config, may_branch: bool) -> None:
        for each in self.all:
            each.recall(scan)
        self.is_contradicted = False
        if len(self.all) == 1 and self.best.update_by_ids(scan, config):
            return
        views = [each.expect(scan) for each in self.all]
        options, found = [], [view.pairings() for view in views]
        for rank, (parent, view) in enumerate(zip(self.all, views, strict=True)):
            score = self._aged(parent)
            # Errors that persist favour one rival scan after scan, which is evidence only once.
            lead = found[rank][0].score - found[0][0].score
            score -= lead * (1 - 1 / scan.observation.persistence)
            options += [_Option(score + own, parent, view, p) for own, p in found[rank]]
        view, usual = views[0], options[0].partners
        missing = view.contradicted(usual)
        self.is_contradicted = bool(len(missing))
        self._false_alarms += (self.is_contradicted - self._false_alarms) / _ALARM_MEMORY
        if may_branch and config.reject_outliers and not view.is_returning[missing].all():
            options += self._if_displaced(scan)
        if view.is_returning[missing].any() or view.is_returning[view.passed_over(usual)].any():
            options += self._if_overconfident(view, usual)
        options = hypotheses.within_reach(options)[: None if may_branch else 1]

        children = _children([each.parent for each in options])
        for child, (score, _, view, partners, is_robust) in zip(children, options, strict=True):
            child.score = score
            child.update(scan, view, partners, config, is_robust)
        noise = float(np.sqrt(np.median(scan.noise.trace(axis1=1, axis2=2)))) if options[1:] else 0
        self.all = hypotheses.distinct(
            hypotheses.within_reach(children),
            lambda each: each.state.pose,
            2 * noise,
            scan.model.reach / 2,
        )

    def weigh(
        self,
        accounts_of: Callable[[Hypothesis], list[Account]],
        noise: float,
        may_branch: bool,
        is_step: bool,
    ) -> None:
        """Update with a measurement of the pose. Each likely account of it becomes a hypothesis.

        Those that differ by less than its `noise` are one. Accounts of a step stay of one family.
        """
        options = []
        for parent in self.all:
            score = self._aged(parent)
            found = accounts_of(parent)
            least = max(each.score for each in found) - _UNLIKELY[is_step]
            options += [_Branch(score + own, parent, take) for own, take in found if own > least]
        options = hypotheses.within_reach(options)[: None if may_branch else 1]
        children = _children([each.parent for each in options])
        for child, option in zip(children, options, strict=True):
            child.score = option.score - options[0].score
            child.family = option.parent.family if is_step else child.family
            option.take(child)
        noise = max(noise, _SAME_POSE)
        self.all = hypotheses.distinct(children, lambda each: each.state.pose, noise, _LEVER)

    def merge_families(self) -> None:
        """Once a dispute over some steps has ended, later steps cannot settle it.

        So the better account takes the other's spread into its covariance (moment matching).
        """
        kept: list[Hypothesis] = []
        for each in self.all:
            better = next((other for other in kept if other.family is each.family), None)
            if not better or each.integrity.disputes or better.integrity.disputes:
                kept.append(each)
                continue
            gap = np.subtract(each.state.pose, better.state.pose)
            gap[2] = wrap(gap[2])
            better.loosen_pose(np.outer(gap, gap) / (1 + math.exp(better.score - each.score)))
        self.all = kept

    def note_key_scan(self) -> None:
        self.best.awaits_matches = False
        for each in self.all[1:]:
            each.score -= _AGEING_BY_KEY_SCAN * each.awaits_matches

    def _aged(self, parent: Hypothesis) -> float:
        is_spared = parent is self.best or parent.awaits_matches
        return parent.score - self.best.score - hypotheses.AGEING * (not is_spared)

    def _if_overconfident(self, view: Expectation, usual: Array) -> list[_Option]:
        """The accounts in which the robot has drifted further than the filter believes."""
        returning = np.append(view.is_returning, False)
        if not returning.any():
            return []
        found = [
            _Option(score - cost, self.best, view, partners, is_robust=False)
            for drift, cost in OVERCONFIDENCE.items()
            for score, partners in view.pairings(drift=drift)
            if (returning[partners] & (partners != usual)).any()
        ]
        return hypotheses.within_reach(found)[:1]

    def _if_displaced(self, scan: Sightings) -> list[_Option]:
        """The accounts in which the robot has just been moved without its odometry knowing."""
        rival, cost = displaced(self.best), DISPLACED + _FOR_FALSE_ALARMS * self._false_alarms
        rival.recall(scan)
        view = rival.expect(scan)
        found = [
            _Option(score - cost, rival, view, partners)
            for score, partners in view.pairings(only_firm=True)
            if (partners != NOTHING).any()
        ]
        if found:
            distrust_since_last_seen(rival, view, found[0].partners)
        return found
