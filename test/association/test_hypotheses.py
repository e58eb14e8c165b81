"""Places where one scan cannot settle which landmark is which."""

import numpy as np
import pytest
from yard import ghosts, misleading, patrol


@pytest.mark.parametrize("seed", range(2))
def test_rows_of_vines_with_a_skidding_turn(seed):
    def route(t):
        row, since = divmod(t, 10 + 3.2)
        return (1.25, 0.0 if since < 9.95 else (-1) ** row * np.pi / 3.2)

    def skid(tick):
        tick.claimed = tick.true[0], 1.1 * tick.true[1]

    vines = (np.arange(0.5, 12, 1.3)[:, None] + 1j * (2.55 * np.arange(5) - 1.27)).ravel()
    vines += np.random.default_rng(seed).normal(0, 0.05, (len(vines), 2)) @ [1, 1j]
    run = patrol(36, seed, world=vines, route=route, move=skid, reach=4.0)
    assert run.errors[-50:].max() < 0.35 and ghosts(run) <= 2 and not misleading(run)


def test_a_ring_of_cones_closes_on_the_right_ones():
    def drift(tick):
        tick.claimed = 1.02 * tick.true[0], tick.true[1] + 0.004

    around = np.exp(2j * np.pi * np.arange(40) / 40)
    cones = 20j + np.concatenate([18.5 * around, 21.5 * around])
    cones += np.random.default_rng(2).normal(0, 0.15, (len(cones), 2)) @ [1, 1j]
    run = patrol(26, world=cones, route=lambda t: (6.0, 0.3), move=drift, reach=7.0)
    assert run.errors[-20:].max() < 0.3 and len(run.landmarks) <= len(cones) + 2
