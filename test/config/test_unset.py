"""A parameter that is not set differs from one that is set to its default."""

import pickle
from copy import deepcopy

import pytest
from helpers import FIXTURES, estimate

from dynamic_ekf_slam import Box, Config, ConfigError, Odometry, Scan
from dynamic_ekf_slam.config import PARAMETERS, is_set
from dynamic_ekf_slam.formats.parameter_file import read_parameter_file
from dynamic_ekf_slam.formats.result_folder import next_parameters

ADAPTIVE = {name: spec.default for name, spec in PARAMETERS.items() if not is_set(spec.default)}


def set_in(config):
    return {name for name in ADAPTIVE if is_set(getattr(config, name))}


def read(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    return Config().updated(read_parameter_file(tmp_path / "params.yaml"))


def lasts_through_a_pause(config):
    """Whether a track outlives 2.5 s without a detection, from a sensor that scans at 0.8 Hz."""
    events = []
    for k in range(8):
        boxes = [Box("barge", (9 + 0.5 * k, 2.0, 0.0))] * (k < 6)
        events += [Odometry(1.25 * k, 0.0, 0.0, 0.0), Scan(1.25 * k, boxes=boxes)]
    return bool(estimate(events, object_timeout=config.object_timeout).estimates[-1].objects)


def test_the_default_is_no_hidden_switch():
    assert lasts_through_a_pause(Config())
    for seconds in (1.999, 2.0, 2.001):
        assert not lasts_through_a_pause(Config(object_timeout=seconds))


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_value_that_is_given_is_set_even_if_it_is_the_default(name):
    config = Config().updated({name: str(ADAPTIVE[name])})
    assert set_in(config) == {name} and getattr(config, name) == getattr(Config(), name)


def test_copies_keep_what_is_set():
    config = Config(sensor_noise=0.2)
    copies = config.updated({"dense": True}), deepcopy(config), pickle.loads(pickle.dumps(config))
    assert [set_in(each) for each in copies] == [{"sensor_noise"}] * 3


def test_a_released_file_that_lists_every_default_sets_none():
    values = read_parameter_file(FIXTURES / "params_v1.yaml")
    config = Config().updated(values)
    assert {"object_timeout", "sensor_noise", "max_objects"} <= values.keys()
    assert not set_in(config) and lasts_through_a_pause(config)


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("", {"sensor_noise"}),
        ("parameter_format: 1\n", {"sensor_noise"}),
        ("parameter_format: 2\n", {"sensor_noise", "object_timeout"}),
    ],
)
def test_the_format_says_whether_a_default_in_a_file_is_set(tmp_path, head, expected):
    assert set_in(read(tmp_path, head + "object_timeout: 2\nsensor_noise: 0.07\n")) == expected


@pytest.mark.parametrize("form", [1, 2])
def test_the_format_holds_for_a_sensors_own_parameters_too(form):
    config = Config(parameter_format=form, sensor_parameters="rear: sensor_noise=0.2")
    assert is_set(config.for_sensor("rear").sensor_noise) == (form == 2)
    assert not set_in(config.for_sensor("front"))


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="parameter_format"):
        read(tmp_path, "parameter_format: 3\n")


@pytest.mark.parametrize(
    "given", [{}, {"object_timeout": 2.0}, {"object_timeout": 4.0, "max_objects": 500}]
)
def test_a_results_parameters_set_what_was_given_or_learnt_and_nothing_else(tmp_path, given):
    config = Config(**given)
    learnt = {"sensor_noise": 0.03, "odometry_turn_noise": config.odometry_turn_noise}
    again = read(tmp_path, next_parameters(config, learnt))
    assert set_in(again) == {*given, "sensor_noise"} and again.sensor_noise == 0.03
    assert all(getattr(again, name) == value for name, value in given.items())
