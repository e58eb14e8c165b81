"""Shapes, colours, sizes and views."""

import numpy as np
import pytest
import yaml
from helpers import ROOT
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from dynamic_ekf_slam import Box, Odometry, Scan, Slam
from dynamic_ekf_slam.display import style
from dynamic_ekf_slam.display.extent import result_scale
from dynamic_ekf_slam.display.outlines import body
from dynamic_ekf_slam.display.picture import draw_map
from dynamic_ekf_slam.display.rviz_view import fitted_view
from dynamic_ekf_slam.display.true_bodies import scale_of
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.maths.geometry import IDENTITY, transform
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate


def test_a_body_fits_its_features_wherever_the_origin_is():
    corners = np.array([[2.1, 0.9], [-2.1, -0.9], [2.1, -0.9], [0.3, 0.2], [-2.1, 0.9]])
    shape = body(np.array([50.0, 50.0, 2.0]), (0, 0), transform((8.0, -3.0, 0.7), corners), 0.5)
    assert shape.pose[:2] == pytest.approx((8.0, -3.0)) and not shape.is_round
    assert sorted([shape.length, shape.width]) == pytest.approx([1.8, 4.2])


def test_a_box_keeps_its_size_and_a_point_takes_the_scenes():
    pose, none = np.array([1.0, 2.0, 0.4]), np.empty((0, 2))
    assert body(pose, (3.9, 1.6, 1.5), none, 0.2) == ((1.0, 2.0, 0.4), 3.9, 1.6, False)
    small, large = (body(pose, (0, 0), np.array([[5.0, 6.0]]), scale) for scale in (0.2, 1.0))
    assert small.is_round and small.pose[:2] == (5.0, 6.0)
    assert large.width == pytest.approx(5 * small.width)


@pytest.mark.parametrize("stem", ["", "auto_", "track 9-"])
def test_ids_that_count_up_differ_in_colour(stem):
    assert len({style.colour_of(f"{stem}{number}") for number in range(95, 105)}) == 10


def test_names_are_short():
    assert style.name_of("auto_12", "car") == "car #12"
    assert style.name_of("cart_3", "cart") == "cart_3"
    assert style.name_of("123e4567-e89b-12d3-a456-426614174000", "") == "123e4567-..614174000"


def test_a_label_gives_way_to_an_earlier_one():
    places = [(0, 0), (0.5, 0.5), (3, 0), (3, 0.9), (6, 0), (9, 0)]
    assert style.uncrowded(places, 1.0, 3) == [0, 2, 4]


def camera(scene):
    text = fitted_view(ROOT / "config/highway.rviz", scene)
    return yaml.safe_load(text)["Visualization Manager"]["Views"]["Current"]


def test_the_highways_view_follows_the_ego_and_takes_in_both_cars():
    scene = simulate("highway", 1)
    view, truth = camera(scene), scene.truth
    assert view["Target Frame"] == "base_link"
    half_width = view["Distance"] * np.tan(np.pi / 8) * 1.3  # RViz sees 45° from top to bottom
    for name in "12":
        ahead = truth.objects[name].values[:, 0] - truth.ego.values[:, 0]
        assert abs(ahead - view["Focal Point"]["X"]).max() + 3 < half_width < 50


def test_a_detector_that_looks_ahead_gets_a_camera_that_turns_with_the_ego():
    events = []
    for t in range(20):
        cars = [Box("", (10.0 + 4 * t, side, 0.0), (4.0, 2.0, 1.5)) for side in (-3.0, 3.0)]
        events += [Odometry(t, 8.0 * t, 0.0, t / 5), Scan(t, [], [], np.empty((0, 2)), boxes=cars)]
    view = camera(Recording(events))
    assert view["Class"].endswith("ThirdPersonFollower") and 30 < view["Focal Point"]["X"] < 50


def test_a_hall_is_watched_whole():
    view = camera(simulate("indoor", 1, duration=20.0))
    assert view["Target Frame"] == "map" and 18 < view["Distance"] < 30


@pytest.mark.parametrize("name", ["highway", "robot"])
def test_a_view_has_stock_displays_and_the_nodes_topics(name):
    manager = yaml.safe_load((ROOT / f"config/{name}.rviz").read_text())["Visualization Manager"]
    assert all(each["Class"].startswith("rviz_default_plugins/") for each in manager["Displays"])
    topics = {d["Topic"]["Value"]: d["Enabled"] for d in manager["Displays"] if "Topic" in d}
    assert topics["dynamic_ekf_slam/markers/bodies"] and topics["dynamic_ekf_slam/markers/map"]
    assert not topics["dynamic_ekf_slam/sightings"]


@pytest.mark.parametrize(("scene", "scales"), [("indoor", (0.15, 0.35)), ("highway", (0.8, 1.3))])
def test_the_picture_shows_each_object_at_the_scenes_scale(tmp_path, scene, scales):
    recording = simulate(scene, 2, duration=20.0, objects=2, boxes=scene == "highway")
    result = run(Slam(), recording)
    assert scales[0] < scale_of(recording) < scales[1]
    assert scales[0] < result_scale(result) < scales[1]
    draw_map(tmp_path / "map.png", result, recording.truth, IDENTITY, scene)
    pixels = imread(tmp_path / "map.png")[:, :, :3]
    fullest = max(result.estimates, key=lambda estimate: len(estimate.objects))
    assert fullest.objects
    for each in fullest.objects:
        fill = 0.15 + 0.85 * np.array(to_rgb(style.colour_of(each.id)))
        assert (abs(pixels - fill).max(axis=2) < 0.03).sum() > 40
