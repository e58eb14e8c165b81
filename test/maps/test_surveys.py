"""Maps as tables, and several maps as one."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, mown_field, positions, rows

from dynamic_ekf_slam import (
    Config,
    InputError,
    Landmarks,
    Map,
    Slam,
    load_map,
    read_input,
    save_map,
)
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.evaluation.scores import paired, score, shape_error
from dynamic_ekf_slam.formats.notices import InputWarning
from dynamic_ekf_slam.formats.tables.survey import save_map_safely
from dynamic_ekf_slam.graph.fusion import merge_maps
from dynamic_ekf_slam.maps import cloud
from dynamic_ekf_slam.maps.tree import MapBlock
from dynamic_ekf_slam.maths.geometry import transform
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate

SITE = np.random.default_rng(4).uniform(0, 60, (60, 2))
UTM = (412345.0, 5712345.0, 0.0)


def surveyed(members, pose=(0.0, 0.0, 0.0), std=0.02, seed=0, prefix="tag", site=SITE):
    members = list(members)
    points = transform(pose, site[members]) + np.random.default_rng(seed).normal(
        0, std, (len(members), 2)
    )
    numbers = range(len(members)) if prefix == "auto_" else members
    noise = np.tile(std**2 * np.eye(2), (len(members), 1, 1))
    return Map.of_survey(Landmarks([f"{prefix}{n}" for n in numbers], points, noise))


def merged(*maps):
    whole, joinings = merge_maps([(f"map {i}", each) for i, each in enumerate(maps)])
    return whole.landmarks(), joinings


def misplacement(landmarks):
    return np.linalg.norm(landmarks.positions[:, None] - SITE, axis=2).min(axis=1)


def mapped(recording, **parameters):
    run(slam := Slam(Config(**parameters)), recording)
    return slam.map()


@pytest.mark.parametrize("ids", [True, False])
def test_localising_in_a_survey_with_utm_coordinates(tmp_path, ids):
    recording, rng = simulate("loop", 2, duration=15, objects=0, ids=ids), np.random.default_rng(1)
    truth = recording.truth
    truth.ego.values[:, :2] += UTM[:2]
    lines = ["Easting;Northing;std_x;std_y;Name"]
    for name, point in truth.landmarks.items():
        x, y = transform(UTM, point[None])[0] + rng.normal(0, 0.02, 2)
        lines.append(f"{x:.3f};{y:.3f};0.02;0.02;{name * ids}".replace(".", ","))
    (tmp_path / "site.csv").write_text("\n".join(lines))
    result = estimate(recording, load_map(tmp_path / "site.csv"), localization=True)
    scores = score(result, truth)
    assert (
        len(result.estimates) > 100 and scores["ego_rms"] <= 0.12 and 0.4 <= scores["ego_nees"] <= 2
    )


def test_a_partial_survey_is_extended(tmp_path):
    recording = simulate("loop", 3, duration=15, objects=0)
    known = list(recording.truth.landmarks.items())[::2]
    (tmp_path / "half.txt").write_text(
        "id\tx\ty\n" + "".join(f"{n}\t{x}\t{y}\n" for n, (x, y) in known)
    )
    result = estimate(recording, load_map(tmp_path / "half.txt"))
    assert (
        len(result.landmarks.ids) > len(known) + 8
        and score(result, recording.truth)["map_rms"] < 0.08
    )


def test_a_table_survives_import_and_export_and_is_never_saved_over(tmp_path, capsys):
    table, saved, again = (str(tmp_path / name) for name in ("site.csv", "site.slam", "again.csv"))
    text = "feature_id,x,y,z,yaw [deg]\n007,1.5,2,2.25,90\nauto_1,3,4,,\n,5,6,,\n007,9,9,,\n"
    (tmp_path / "site.csv").write_text(text)
    assert main(["map", "import", table, "--out", saved]) == 0
    assert "line 5: the id '007' is on several landmarks" in capsys.readouterr().err
    assert main(["map", "export", saved, "--out", again]) == 0
    first, *rest = rows(again)
    assert [first["feature_id"], first["x"], first["z"]] == ["007", "1.5", "2.25"]
    assert float(first["yaw"]) == pytest.approx(np.pi / 2)
    assert [(row["feature_id"], row["yaw"]) for row in rest] == [
        ("007#2", ""),
        ("auto_1", ""),
        ("auto_2", ""),
    ]
    assert main(["map", "show", again, "--out", str(tmp_path / "site.png")]) == 0
    assert (
        "4 landmarks: 2 with an id, 1 with a height, 1 with a facing\nx: 1.50 to 9.00"
        in capsys.readouterr().out
    )
    assert (tmp_path / "site.png").read_bytes().startswith(b"\x89PNG")

    assert (
        main(["map", "export", saved, "--out", table])
        == main(["map", "import", again, "--out", table])
        == 2
    )
    with pytest.raises(InputError, match="left alone"):
        save_map_safely(table, load_map(saved))
    with pytest.warns(InputWarning):
        assert len(load_map(table).landmarks().ids) == 4


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,1,nan,0,,", "missing"),
        ("b,1,2,135,,", "degrees"),
        ("b,1,2,0,-1,1", "covariance"),
        ("a,0,0,,,", "repeats"),
        ("Total,0,0,,,", "no landmark"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    (tmp_path / "s.csv").write_text(f"feature_id,x,y,yaw,var_x,var_y\na,0,0,,,\n{row}\n")
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        load_map(tmp_path / "s.csv")


@pytest.mark.parametrize("most_joint", [1500, 0])
def test_merging_weighs_by_uncertainty_in_the_first_frame(monkeypatch, most_joint):
    monkeypatch.setattr(cloud, "MOST_JOINT", most_joint)
    rough, fine = surveyed(range(40), std=0.2), surveyed(range(10, 60), (*UTM[:2], 2.0), 0.01, 1)
    landmarks, _ = merged(rough, fine)
    known = [landmarks.ids.index(f"tag{n}") for n in range(10, 60)]
    assert len(landmarks.ids) == 60 and misplacement(landmarks)[known].max() < 0.25
    assert shape_error(landmarks.positions[known], SITE[10:]) < 0.02


def test_what_has_moved_bends_nothing_and_is_where_the_later_map_has_it(tmp_path, capsys):
    later = SITE.copy()
    later[:18] += (1.5, -0.5)  # a whole shelf, so that these agree among themselves
    paths = [str(tmp_path / name) for name in ("a", "b", "both")]
    save_map(paths[0], surveyed(range(60)))
    save_map(paths[1], surveyed(range(60), (5.0, 9.0, -1.0), seed=1, site=later))
    assert main(["map", "merge", *paths[:2], "--out", paths[2]]) == 0
    assert "18 moved" in capsys.readouterr().err
    found = positions(load_map(paths[2]).landmarks())
    assert max(abs(found[f"tag{n}"] - complex(*later[n])) for n in range(60)) < 0.08


def test_drift_does_not_hide_what_has_moved():
    """Both maps may be bent by a metre or so, and one is; that is no excuse for a lone 30 cm."""
    gaps = np.linalg.norm(SITE[:, None] - SITE, axis=2)
    bending = np.kron(np.exp(-((gaps / 80) ** 2)) + 1e-4 * np.eye(60), np.eye(2))
    bent = SITE.ravel() + np.linalg.cholesky(bending) @ np.random.default_rng(2).normal(size=120)
    bent[14] += 0.3
    names = tuple(f"tag{n}" for n in range(60))
    maps = (Map.of_roots([MapBlock.unconditional(names, m, bending)]) for m in (SITE.ravel(), bent))
    assert merged(*maps)[1][0].moved == ["tag7"]


def test_maps_that_differ_in_size_meet_halfway():
    maps = [
        surveyed(range(60), std=std, site=size * SITE) for std, size in ((0.01, 1.01), (0.03, 0.99))
    ]
    landmarks, (joining,) = merged(*(replace(each, surveyed=False) for each in maps))
    assert not joining.moved and shape_error(landmarks.positions, SITE) < 0.03


def test_a_map_may_join_through_a_later_one():
    parts = [
        surveyed(m, (i, 0.0, float(i)), seed=i)
        for i, m in enumerate((range(20), range(40, 60), range(12, 48)))
    ]
    landmarks, joinings = merged(*parts)
    assert [each.name for each in joinings] == ["map 2", "map 1"]
    assert len(landmarks.ids) == 60 and misplacement(landmarks).max() < 0.15


@pytest.mark.parametrize("prefix", ["auto_", "tag"])
def test_maps_without_ids_merge_by_their_shape(prefix):
    west, east = np.flatnonzero(SITE[:, 0] < 42), np.flatnonzero(SITE[:, 0] > 18)
    landmarks, _ = merged(
        surveyed(west, prefix="auto_"), surveyed(east, (7.0, -3.0, 2.5), seed=1, prefix=prefix)
    )
    assert (
        len(set(landmarks.ids)) == len(landmarks.ids) == 60 and misplacement(landmarks).max() < 0.12
    )
    assert sum(name.startswith("tag") for name in landmarks.ids) == len(east) * (prefix == "tag")


def test_maps_with_too_little_in_common_are_refused():
    grid = 3.0 * np.mgrid[:7, :7].reshape(2, -1).T
    for first, second, cause in (
        (surveyed(range(30)), surveyed(range(28, 60)), "they share 2 ids"),
        (
            surveyed(range(30)),
            surveyed(range(30), site=SITE[30:]),
            "of 30 shared landmarks lie alike",
        ),
        (
            surveyed(range(30), prefix="auto_"),
            surveyed(range(30, 60), prefix="auto_"),
            "do not match",
        ),
        (*(surveyed(range(49), seed=s, prefix="auto_", site=grid) for s in (1, 2)), "several ways"),
        (surveyed(range(30)), Map(), "they share 0 ids"),
    ):
        with pytest.raises(InputError, match=f"too little in common.*{cause}"):
            merged(first, second)


def test_the_joint_covariance_of_a_tree_has_its_marginals():
    tree = mapped(mown_field(200))
    landmarks = tree.landmarks()
    joint = cloud._joint_covariance(tree, landmarks.ids)
    assert len(tree.blocks) > 1 and cloud.marginals_of(joint) == pytest.approx(
        landmarks.covariances
    )


def test_the_five_robots_of_mrclam_merge_into_a_better_map(data):
    robots = [read_input(data / "mrclam/MRCLAM_Dataset7", robot=robot) for robot in range(1, 6)]
    starts = [replace(each, events=each.events[: len(each.events) // 3]) for each in robots]
    maps, truth = [mapped(each, track_objects=False) for each in starts], robots[0].truth
    alone = np.mean([shape_error(*paired(each.landmarks(), truth)) for each in maps])
    assert shape_error(*paired(merged(*maps)[0], truth)) <= 0.5 * alone
