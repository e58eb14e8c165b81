import runpy

import pytest
from helpers import ROOT

from dynamic_ekf_slam import Config, ConfigError, Slam
from dynamic_ekf_slam.config import PARAMETERS, is_set
from dynamic_ekf_slam.formats.parameter_file import read_parameter_file


def test_integers_and_text_are_converted():
    config = Config().updated(
        {"object_timeout": 3, "sensor_noise": "1e-2", "dense": "True", "max_objects": 7.0}
    )
    assert (config.object_timeout, config.sensor_noise, config.dense, config.max_objects) == (
        3,
        0.01,
        True,
        7,
    )
    assert type(config.object_timeout) is float and type(config.max_objects) is int


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("sensor_nosie", 1, "unknown parameter 'sensor_nosie'; did you mean 'sensor_noise'"),
        ("sensor_noise", -1, "'sensor_noise' must be between"),
        ("sensor_noise", "nan", "'sensor_noise' must be a finite number"),
        ("sensor_noise", True, "'sensor_noise' must be a finite number"),
        ("max_objects", 2.5, "'max_objects' must be a whole number"),
        ("dense", "maybe", "'dense' must be true or false"),
        ("sensor_model", "polar", "one of constant, range_bearing"),
        ("object_class_noise", "car 1", "'object_class_noise' takes entries like"),
        ("object_class_noise", "car=-1 1", "'object_class_noise' must be between"),
        ("estimator", "papr_ekf", "did you mean 'paper_ekf'"),
    ],
)
def test_a_bad_parameter_is_named(name, value, message):
    with pytest.raises(ConfigError, match=message):
        Slam(Config().updated({name: value}))


@pytest.mark.parametrize(
    "text",
    [
        "/**:\n  ros__parameters:\n    sensor_noise: 1\n    use_sim_time: true\n",
        "robot1:\n  dynamic_ekf_slam:\n    ros__parameters: {sensor_noise: 1}\n"
        "other:\n  ros__parameters: {x: 1}\n",
        "/**:\n  ros__parameters: {sensor_noise: 2}\n"
        "dynamic_ekf_slam:\n  ros__parameters: {sensor_noise: 1}\n",
        "\ufeffsensor_noise: 1e0\r\n",
    ],
)
def test_parameter_files(tmp_path, text):
    (tmp_path / "p.yaml").write_bytes(text.encode())
    assert read_parameter_file(tmp_path / "p.yaml") == {"sensor_noise": 1.0}


def test_a_malformed_parameter_file_names_the_line(tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters:\n\tsensor_noise: 1\n")
    with pytest.raises(ConfigError, match=r"p\.yaml, line 3"):
        read_parameter_file(tmp_path / "p.yaml")


def test_the_shipped_file_and_page_are_those_of_the_code():
    listed = {k: s.default for k, s in PARAMETERS.items() if is_set(s.default)}
    del listed["transform_tolerance"]
    assert read_parameter_file(ROOT / "config/params.yaml") == listed | {"parameter_format": 2}
    for path, content in runpy.run_path(str(ROOT / "docs/generate.py"))["GENERATED"].items():
        assert path.read_text(encoding="utf-8") == content(), "run docs/generate.py"


def test_the_parameter_file_of_version_1_still_opens():
    assert len(read_parameter_file(ROOT / "test/fixtures/params_v1.yaml")) > 50
