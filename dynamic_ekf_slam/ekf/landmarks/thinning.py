"""Chooses which variables a stored block stays conditional on."""

import numpy as np

from ...maths.geometry import Array
from ...maths.linalg import inverse, pair_rows


def most_informative(joint: Array, targets: int, first: int, excess: int) -> list[int]:
    """Of the cells from `first` on, all but the `excess` that say least about the first `targets`.

    Cells go in rounds, by their partial correlation with the targets, so that of a group that
    stand in for each other some remain.
    """
    joint = joint + np.diag(1e-9 * joint.diagonal() + 1e-8)
    kept, size = np.arange(len(joint) // 2 - first), 2 * targets
    # Two precisions of the candidates: given the other candidates, and given the targets too.
    given_targets = np.ascontiguousarray(inverse(joint)[2 * first :, 2 * first :])
    alone = np.ascontiguousarray(
        inverse(joint[size:, size:])[2 * first - size :, 2 * first - size :]
    )
    while True:
        scores = (1 - alone.diagonal() / given_targets.diagonal()).reshape(-1, 2).sum(axis=1)
        order, going = np.argsort(scores), excess if excess <= 6 else excess // 2
        staying = np.sort(order[going:])
        kept, excess = kept[staying], excess - going
        if not excess:
            return kept.tolist()
        gone, rest = pair_rows(order[:going]), pair_rows(staying)
        alone, given_targets = (_marginal(each, rest, gone) for each in (alone, given_targets))


def _marginal(information: Array, rest: Array, gone: Array) -> Array:
    rows = information.take(rest, axis=0)
    coupling = rows.take(gone, axis=1)
    return (
        rows.take(rest, axis=1) - coupling @ inverse(information[np.ix_(gone, gone)]) @ coupling.T
    )
