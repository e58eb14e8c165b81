"""Whether it knows that it is lost, says so, and finds itself again."""

import functools

import numpy as np
import pytest
from yard import ghosts, misleading, patrol, rounded_square

from dynamic_ekf_slam import Odometry, Slam
from dynamic_ekf_slam.maths.geometry import compose

RVIZ = np.diag([0.25, 0.25, 0.0685])


@functools.cache
def fixed_map():
    return {"prior": patrol(29).slam.map(), "localization": True}


@pytest.mark.parametrize("named", [False, True])
def test_a_healthy_run_is_good_and_has_no_warning(named):
    run = patrol(20, seed=3, named=named)
    assert set(run.tracking) == {"good"} and not run.warnings
    assert not misleading(run) and not ghosts(run)


def test_with_nothing_in_view_it_is_dead_reckoning():
    def cover(tick):
        tick.seen = tick.seen[:0] if 6 < tick.t < 12 else tick.seen

    run = patrol(15, see=cover)
    assert set(run.tracking[(run.times > 9.2) & (run.times < 12)]) == {"dead_reckoning"}
    assert set(run.tracking[(run.times < 9) | (run.times > 13)]) == {"good"}


def test_with_no_scan_at_all_it_is_dead_reckoning():
    slam, states = Slam(), []
    for t in range(6):
        slam.add_odometry(Odometry(50.0 + t, 0.5 * t, 0.0, 0.0))
        states.append(slam.tracking)
    assert states == ["good"] * 4 + ["dead_reckoning"] * 2


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("push", [(0.5, -0.7, -0.25), (0.0, 0.0, 0.45), (-3.0, 2.5, 2.0)])
def test_it_recovers_from_being_pushed_or_carried(push, named, fixed):
    def move(tick):
        if tick.k == 110:
            tick.pose = compose(tick.pose, push)

    options = {"prior": patrol(29, named=True).slam.map()} if fixed and named else {}
    options = fixed_map() | options if fixed else {}
    run = patrol(22, named=named, move=move, **options)
    assert run.errors[run.times > 17].max() < 0.2 and run.tracking[-1] == "good"
    assert misleading(run) <= 2 and not ghosts(run)


def test_in_a_strange_place_it_says_that_it_is_lost():
    def see(tick):
        if tick.t > 8:
            tick.seen = (strange - complex(*tick.pose[:2])) * np.exp(-1j * tick.pose[2])

    strange = np.random.default_rng(5).uniform(-2, 9, (9, 2)) @ [1, 1j]
    run = patrol(13, see=see, **fixed_map())
    assert set(run.tracking[run.times > 10]) == {"lost"}
    assert any("pushed or carried" in line for line in run.warnings.values())


@pytest.mark.parametrize("click", [(-0.9, 1.2, -0.4), (6.0, 5.0, 2.0)])
def test_a_wrong_initial_pose_gives_way_to_the_map(click):
    def move(tick):
        if tick.k == 30:
            tick.slam.set_pose(compose(tick.pose, click), RVIZ)

    run = patrol(10, move=move, **fixed_map())
    assert run.errors[run.times > 7].max() < 0.1 and misleading(run) <= 2


@pytest.mark.parametrize("named", [False, True])
def test_an_initial_pose_before_driving_places_the_whole_map(named):
    def move(tick):
        if tick.k == 25:
            tick.slam.set_pose((-40.0, 7.0, np.pi / 2), RVIZ)

    run = patrol(5, named=named, route=lambda t: (0.0, 0.0), move=move)
    run.world = 1j * run.world - 40 + 7j
    assert len(run.landmarks) > 4 and not ghosts(run)


def test_two_tags_a_metre_apart_are_enough_to_find_itself():
    visit = functools.partial(
        patrol, world=np.array([2.5 + 0.4j, 2.5 - 0.6j]), named=True, route=lambda t: (0.05, 0.0)
    )
    run = visit(8, seed=1, prior=visit(8).slam.map())
    assert run.tracking[-1] == "good" and run.errors[-1] < 0.3 and not misleading(run)


@pytest.mark.parametrize("route", [rounded_square, lambda t: (0.6, 0.1)])
def test_a_mirrored_sensor_is_named(route):
    def mirror(tick):
        tick.seen = tick.seen.conj()

    run = patrol(16, route=route, see=mirror)
    assert set(run.tracking[run.times > 8]) == {"lost"}
    assert any("upside down" in line for line in run.warnings.values())
    assert not any("corrected" in line for line in run.slam.warnings().values())


@pytest.mark.parametrize("named", [False, True])
def test_a_frozen_frame_is_dropped(named):
    last = []

    def freeze(tick):
        if 5 < tick.t < 9:
            tick.seen, tick.ids = last
        last[:] = tick.seen, tick.ids

    run = patrol(14, named=named, see=freeze)
    assert run.slam.dropped["frozen_frame"] > 35 and run.errors.max() < 0.25 and not ghosts(run)


def test_the_robots_own_mast_is_no_landmark():
    def see(tick):
        masts = np.array([-0.4 + 0.1j, 0.3j]) + tick.rng.normal(0, 0.008, (2, 2)) @ [1, 1j]
        tick.seen = np.append(tick.seen, masts)

    run = patrol(12, see=see)
    assert run.slam.dropped["own_part"] > 150 and not ghosts(run) and run.errors[-1] < 0.15


def test_a_facing_that_is_mirrored_evicts_no_tag():
    def see(tick):
        yaws = np.angle(3j - world[tick.shown]) - tick.pose[2] + tick.rng.normal(0, 0.04)
        flipped = tick.rng.random(len(yaws)) < 0.4
        tick.extra = {"yaws": np.where(flipped, 2 * np.angle(-tick.seen) - yaws, yaws)}

    world = 2 + 3j + 6.5 * np.exp(1j * np.arange(7) * 0.9)
    run = patrol(20, world=world, named=True, see=see)
    assert "landmark_evicted" not in run.slam.dropped
    assert len(run.landmarks) == 7 and run.errors.max() < 0.2
