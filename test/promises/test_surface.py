"""A program written against any release keeps working: nothing that was recorded may go."""

import json
from importlib import import_module

import pytest
from helpers import FIXTURES
from surface import surface

import dynamic_ekf_slam

NOW = json.loads(json.dumps(surface()))


@pytest.fixture(params=sorted(FIXTURES.glob("surface_*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_names_keep_their_arguments_and_new_ones_are_optional(released):
    for name, then in released["library"].items():
        required = {each[0] for each in then if each[2] is None}  # these may gain a default
        now = [[*each[:2], None] if each[0] in required else each for each in NOW["library"][name]]
        by_position = [each for each in then if each[1] != "KEYWORD_ONLY"]
        assert now[: len(by_position)] == by_position and all(each in now for each in then), name
        assert all(each[2] is not None for each in now if each not in then), name


def test_the_public_modules_keep_their_names():
    for module, names in {
        "config": ["Config"],
        "data": ["Box", "Estimate", "Fix", "Landmarks", "Odometry", "Scan", "TrackedObject"],
        "errors": ["ConfigError", "InputError", "SlamError"],
    }.items():
        for name in names:
            home = import_module(f"dynamic_ekf_slam.{module}")
            assert getattr(home, name) is getattr(dynamic_ekf_slam, name)


def test_commands_keep_their_flags_and_need_no_new_one(released):
    for flag, then in released["flags"].items():
        now = NOW["flags"][flag]
        assert now["form"] == then["form"] and set(then["choices"]) <= set(now["choices"]), flag
    commands = {flag.rpartition(" ")[0] for flag in released["flags"]}
    for flag in NOW["flags"].keys() - released["flags"].keys():
        assert flag.rpartition(" ")[0] not in commands or not NOW["flags"][flag]["form"][2], flag
    assert set(released["names"]) <= set(NOW["names"])


@pytest.mark.parametrize("group", ["parameters", "replay parameters", "highway.launch.py"])
def test_parameters_keep_their_default_range_and_meaning(released, group):
    for name, then in released[group].items():
        now = NOW[group][name]
        assert repr(now["default"]) == repr(then["default"]) and now["live"] >= then["live"], name
        assert set(then["choices"]) <= set(now["choices"]), name
        if then["low"] is not None:
            assert now["low"] <= then["low"] and then["high"] <= now["high"], name
        assert now["description"].startswith(then["description"].rstrip(".")), name


@pytest.mark.parametrize("group", ["slam.launch.py", "messages"])
def test_launch_arguments_and_messages_are_unchanged(released, group):
    assert {name: NOW[group].get(name) for name in released[group]} == released[group]
