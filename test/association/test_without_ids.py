"""Whole runs in which nothing says who is who, or says it wrongly."""

from collections import Counter

import numpy as np
import pytest
from helpers import POSTS, arc, drive, estimate, poses, positions
from rover import TAGS, ride

from dynamic_ekf_slam import Box, Config, Odometry, Scan, Slam, load_map
from dynamic_ekf_slam.evaluation.scores import score, shape_error
from dynamic_ekf_slam.maths.geometry import between, fit_rigid, transform
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate


def paths(result, recording):
    return poses(result)[:, 1:3], recording.truth.ego.at(poses(result)[:, 0])[:, :2]


def missed_and_extra(result, recording, reach, within=0.5):
    path, true_path = paths(result, recording)
    true = np.array(list(recording.truth.landmarks.values())) @ [1, 1j]
    gaps = abs(
        true[:, None] - transform(fit_rigid(path, true_path), result.landmarks.positions) @ [1, 1j]
    )
    in_view = abs(true[:, None] - true_path @ [1, 1j]).min(axis=1) < 0.9 * reach
    found = gaps.min(axis=1) < within
    return int((in_view & ~found).sum()), gaps.shape[1] - int(found.sum())


def unlabelled(events, kind=""):
    for scan in (each for each in events if isinstance(each, Scan)):
        count = len(scan.positions)
        scan.object_ids, scan.feature_ids, scan.kinds = [""] * count, [""] * count, [kind] * count
    return events


def test_landmarks_among_clutter():
    recording = simulate("loop", 4, objects=0, ids=False, clutter=3, duration=70)
    result = estimate(recording)
    assert sum(missed_and_extra(result, recording, 25, within=1.0)) <= 3
    assert shape_error(*paths(result, recording)) < 0.35


def test_the_start_is_held_while_the_first_landmarks_earn_their_place():
    recording = simulate("loop", 40, objects=0, clutter=3, duration=10)
    known, unknown = (estimate(recording, ids=ids).estimates[-1] for ids in ("required", "ignore"))
    assert unknown.covariance[2, 2] < 2 * known.covariance[2, 2]
    assert abs(unknown.pose[2] - known.pose[2]) < 3 * np.sqrt(known.covariance[2, 2])


def test_two_posts_close_together_stay_two():
    posts = POSTS | {"twin": POSTS["2"] + 0.2}
    events = drive(lambda t: posts, 20.0, seed=3)
    for index, scan in enumerate(events[1::2]):  # each is often seen without the other
        kept = [row for row, name in enumerate(scan.feature_ids) if name != "twin" or index % 5 > 1]
        scan.positions, scan.covariances = scan.positions[kept], scan.covariances[kept]
    result = estimate(unlabelled(events))
    assert len(result.landmarks.ids) == 9 and result.dropped.get("landmark_merged", 0) <= 1


def test_parked_cars_seen_one_after_the_other_are_not_one_that_races_sideways():
    events = drive(lambda t: POSTS, 3.0, seed=0)
    for index, scan in enumerate(events[1::2]):
        bays = [3.0] * (index == 10) + [5.6] * (index > 10) + [3.0] * (index > 12)
        scan.boxes = [
            Box("", between(arc(scan.t), (20, y, 0)), (4.4, 1.8, 1.5), class_id="car") for y in bays
        ]
    result = estimate(events)
    assert max(np.hypot(*each.state[3:5]) for e in result.estimates for each in e.objects) < 2
    assert sorted(round(each.state[1]) for each in result.estimates[-1].objects) == [3, 6]


def test_pillars_and_people_of_unknown_kind_and_finding_oneself_among_them():
    recording = simulate("indoor", 5, kinds=False, clutter=1, duration=50)
    result = run(slam := Slam(), recording)
    assert max(missed_and_extra(result, recording, 6)) <= 2
    path, true_path = paths(result, recording)
    to_truth, tracked = fit_rigid(path, true_path), []
    for track in recording.truth.objects.values():
        for each, person, robot in zip(
            result.estimates, track.values[:, :2], true_path, strict=True
        ):
            found = transform(to_truth, np.reshape([o.state[:2] for o in each.objects], (-1, 2)))
            if np.hypot(*(person - robot)) < 6:
                tracked.append((np.hypot(*(found - person).T) < 0.5).any())
    assert np.mean(tracked) > 0.85

    again = estimate(recording.events[600:720], slam.map(), localization=True)
    assert again.estimates[0].t < 35 and again.estimates[-1].pose == pytest.approx(
        result.estimates[359].pose, abs=0.15
    )


def test_a_loop_closes_by_constellation_when_drift_exceeds_the_spacing():
    recording = simulate(
        "ring",
        2,
        landmarks=150,
        odometry_variance=(0.02, 6e-3),
        sensor_variance=0.04,
        sensor_range=18,
        duration=45,
    )
    result = estimate(recording, ids="ignore")
    errors = np.hypot(*np.subtract(*paths(result, recording)).T)
    assert errors[290] > 2.5 and errors[310] < 0.5  # the lap ends at the 300th scan
    with_ids = score(estimate(recording), recording.truth)["map_shape_rms"]
    assert score(result, recording.truth)["map_shape_rms"] < 1.5 * with_ids
    assert abs(len(result.landmarks.ids) - 150) <= 6


def test_covariances_stay_positive_along_a_long_chain_of_blocks():
    landmarks = estimate(simulate("road", landmarks=1000), ids="ignore").landmarks
    variances = np.linalg.eigvalsh(landmarks.covariances)[landmarks.positions[:, 0].argsort()]
    assert variances.min() > 0 and variances[:100].max() < variances[-100:].max()


def test_in_a_regular_grid_it_says_that_it_is_unsure():
    recording = simulate("warehouse", landmarks=64, duration=150)
    run(mapper := Slam(), recording)
    run(
        slam := Slam(Config(ids="ignore"), mapper.map()),
        simulate("warehouse", 1, landmarks=64, duration=15),
    )
    assert slam.current() is None and "unsure" in slam.drops.details["not_localised"]


def test_a_person_who_stood_leaves_the_map_and_becomes_an_object():
    events = unlabelled(
        drive(lambda t: POSTS | {"p": 5 + 1j * max(t - 4, 0)}, 7.0, seed=0), "unknown"
    )
    assert len(estimate(events[:78]).landmarks.ids) == len(POSTS) + 1
    result = estimate(events)
    (person,) = result.estimates[-1].objects
    assert len(result.landmarks.ids) == len(POSTS) and person.state[3:5] == pytest.approx(
        [0, 1], abs=0.4
    )


def test_a_landmark_that_is_taken_away_fades():
    result = estimate(
        unlabelled(
            drive(
                lambda t: POSTS | ({"cone": 9 + 4j} if t < 3 else {}),
                40.0,
                path=lambda t: arc(t, 0.3, 0.3),
                seed=0,
            )
        )
    )
    assert len(result.landmarks.ids) == len(POSTS) and result.dropped["landmark_faded"] == 1


@pytest.mark.parametrize("name", ["", "2"], ids=["no id", "the class as the id"])
def test_boxes_keep_their_ids_through_a_crossing_an_occlusion_and_clutter(name):
    rng, events = np.random.default_rng(0), drive(lambda t: POSTS, 8.0, seed=0)
    for scan in events[1::2]:
        t = scan.t
        things = [
            ((2 * t, 6, 0), (4.5, 1.8, 1.5), "car"),
            ((8, t + 2, 1.57), (0.6, 0.6, 1.8), "person"),
        ]
        things += [((20 - 2 * t, 9, 3.1), (4.5, 1.8, 1.5), "car")] * (not 3 < t < 4.5)
        scan.boxes = [
            Box(
                name,
                tuple(between(arc(t), pose) + rng.normal(0, 0.05, 3)),
                size,
                score=rng.uniform(5, 9),
                class_id=kind,
            )
            for pose, size, kind in things
        ]
        scan.boxes += [
            Box(
                name,
                (*rng.uniform(-30, 30, 2), 0.3),
                (4, 2, 2),
                score=rng.uniform(0, 2),
                class_id="car",
            )
        ] * (rng.random() < 0.5)
    result = estimate(events)
    lives = Counter(each.id for e in result.estimates for each in e.objects)
    lasting = {each.id: each for each in result.estimates[-1].objects if lives[each.id] > 75}
    assert sorted(each.class_id for each in lasting.values()) == ["car", "car", "person"]
    assert all(0.9 < each.score < 1 for each in lasting.values())
    assert sum(lives.values()) - sum(lives[name] for name in lasting) < 40


def test_unlabelled_points_on_a_named_object_are_its_own():
    def world(t):
        return POSTS | {("cart", str(i)): 5 + 1j * t + c for i, c in enumerate((0, 1.5, 1j))}

    events = drive(world, 4.0, seed=0)
    for scan in events[1::2]:
        scan.feature_ids = [*scan.feature_ids[:-3], "", "", ""]
    (cart,) = estimate(events).estimates[-1].objects
    assert len(cart.features) == 3 and cart.state[3:5] == pytest.approx([0, 1], abs=0.3)


@pytest.mark.parametrize("twin", [4, 9])
def test_one_id_on_two_tags(twin):
    def fault(tick):
        tick.ids = ["3" if name == str(twin) else name for name in tick.ids]

    outcome = ride(fault, 60)
    assert outcome.errors.max() < 0.3 and {"3", "3#2"} <= set(outcome.ids)


def test_a_fixed_map_may_hold_only_the_second_of_two_such_tags(tmp_path):
    names = ["3#2" if number == 3 else str(number) for number in range(len(TAGS))]
    lines = [f"{name},{tag.real},{tag.imag}" for name, tag in zip(names, TAGS, strict=True)]
    (survey := tmp_path / "tags.csv").write_text("\n".join(["id,x,y", *lines]))
    outcome = ride(lambda tick: None, 30, prior=load_map(survey), localization=True)
    assert outcome.errors[-100:].max() < 0.3 and set(outcome.ids) == set(names)


def test_another_back_end_in_a_fixed_map_takes_detections_whose_ids_stop():
    def fault(tick):
        tick.ids = [name * (tick.t < 3) for name in tick.ids]

    prior = ride(lambda tick: None, 26).slam.map()
    outcome = ride(fault, 6, prior=prior, localization=True, estimator="slammot")
    assert outcome.errors[-20:].max() < 0.3 and "not_in_map" not in outcome.slam.dropped


def test_false_tags_fade():
    def fault(tick):
        if tick.rng.random() < 0.08:
            tick.ids = [*tick.ids, str(tick.rng.integers(1000, 2000))]
            tick.seen = np.append(
                tick.seen, complex(tick.rng.uniform(3, 7), tick.rng.uniform(-1, 1))
            )

    outcome = ride(fault, 60)
    assert (
        len(TAGS) <= len(outcome.ids) <= len(TAGS) + 6
        and outcome.slam.dropped["landmark_faded"] > 30
    )


def test_the_id_can_be_read_from_the_class():
    scan = Scan(0.0, ["", ""], ["", ""], np.array([[2.0, 1], [3, -1]]), class_ids=["17", "4"])
    assert estimate([Odometry(0, 0, 0, 0), scan], ids="class").landmarks.ids == ["17", "4"]


@pytest.mark.parametrize("estimator", ["batch", "paper_ekf", "dynaslam2"])
def test_other_back_ends_use_the_filters_pairings(estimator):
    result = estimate(unlabelled(drive(lambda t: POSTS, 3.0, seed=0)), estimator=estimator)
    mapped = np.array(list(positions(result.landmarks).values()))
    assert (
        len(mapped) == len(POSTS)
        and abs(mapped[:, None] - list(POSTS.values())).min(axis=1).max() < 0.2
    )
