"""Turns a run of the filter's residuals into samples of the sensors' noise."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..maths.geometry import Array, as_complex, as_matrix

SENSOR, BEAM, RANK, GIVEN, TRAITS = 0, slice(1, 3), 3, slice(4, 8), 8
"""The columns of `Observation.traits`: the learner's number or −1, the offset from the sensor, the
score's rank, and the covariance as given."""

_WILD = 2.5  # σ; a wrong pairing must not pass for a lasting error
_SHORTEST_EPISODE = 4  # sightings


@dataclass(slots=True)
class Residuals:
    """One update's detections, of two or three rows each."""

    keys: Sequence[Hashable]
    traits: Array
    noise: Array  # (k, d, d) in the ego's frame, before the inflation
    inflation: Array | float  # for persistence
    standing: int  # how many of the detections, from the first, are of things that stand
    turns: Array | complex  # from the ego's axes into the residuals'
    roots: Array  # (k, d, d): the diagonal blocks of the innovation's Cholesky factor
    whitened: Array  # (k, d)


def samples_by_sensor(run: list[Residuals]) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each learner's number, and the arguments of its `learn`; the headings' are not yet ratios.

    A diagonal block of the Cholesky factor gives a detection's residual after those before it in
    its scan, so these are independent, and the ego's own error is mostly out of them.
    """
    counts = [len(each.keys) for each in run]

    def joined(name: str) -> Array:
        parts = zip((getattr(each, name) for each in run), counts, strict=True)
        return np.concatenate([v if isinstance(v, np.ndarray) else [v] * n for v, n in parts])

    traits, noise, roots, whitened = map(joined, ("traits", "noise", "roots", "whitened"))
    beams, inflation = as_complex(traits[:, BEAM]), joined("inflation")[:, None]
    back = np.exp(-1j * np.angle(beams))
    to_beam = as_matrix(back)
    used = _diagonal(to_beam, noise[:, :2, :2]) * inflation
    root = as_matrix(back * joined("turns").conj()) @ roots[:, :2, :2]
    spread = np.square(root).sum(axis=2)
    normal = (root * whitened[:, None, :2]).sum(axis=2) / np.sqrt(spread)
    weights = np.minimum(used / spread, 1.0) ** 2
    given = _diagonal(to_beam, traits[:, GIVEN].reshape(-1, 2, 2))
    samples = np.column_stack([normal**2 * used, weights, given, abs(beams), traits[:, RANK]])
    noise = noise * inflation[..., None]
    headings = np.empty((len(traits), 0))
    if whitened.shape[1] == 3:
        share = np.minimum(noise[:, 2, 2] / roots[:, 2, 2] ** 2, 1.0)
        headings = np.column_stack([whitened[:, 2] ** 2 * noise[:, 2, 2], share**2, noise[:, 2, 2]])

    numbers: dict[Hashable, int] = {}
    things = np.array(
        [
            numbers.setdefault(key, len(numbers)) if row < each.standing else -1
            for each in run
            for row, key in enumerate(each.keys)
        ]
    )
    for sensor in set(traits[:, SENSOR].tolist()) - {-1.0}:
        own = traits[:, SENSOR] == sensor
        stands = own & (things >= 0)
        episodes = _episodes(
            things[stands],
            (normal * np.sqrt(inflation))[stands].clip(-_WILD, _WILD),
            weights[stands],
        )
        yield int(sensor), samples[own], headings[own], episodes


def _diagonal(turns: Array, covariances: Array) -> Array:
    return (turns @ covariances * turns).sum(axis=2)


def _episodes(things: Array, normal: Array, weights: Array) -> Array:
    """Independent errors add up to the root of their count, and lasting ones to more."""
    counts = np.bincount(things)
    long = counts >= _SHORTEST_EPISODE
    parts = []
    for axis in range(2):
        sums, weight = (np.bincount(things, v[:, axis])[long] for v in (normal, weights))
        parts.append(np.column_stack([sums**2, weight]) / counts[long, None])
    return np.concatenate(parts)
