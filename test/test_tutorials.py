"""The tutorials and the library's page: their commands and code run, and say what happens."""

import dataclasses
import inspect
import json
import re
import shlex

import pytest
from helpers import ROOT, rows

import dynamic_ekf_slam
from dynamic_ekf_slam import Slam, data
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.ros.node.launch_arguments import ARGUMENTS


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", text_of(page), re.S))


def commands(page, start):
    lines = blocks(page, "sh").splitlines()
    return [shlex.split(line.removeprefix(start)) for line in lines if line.startswith(start)]


def table_under(name):
    """The cells of each row of the first table under a heading of the library's page."""
    section = re.search(rf"(?ms)^#+ `{name}`\n(.*?)^#", text_of("library.md"))[1]
    return [line.strip("|").split("|") for line in section.splitlines() if line.startswith("| `")]


@pytest.mark.filterwarnings("error::dynamic_ekf_slam.errors.InputWarning")
@pytest.mark.parametrize("page", ["library.md", "tutorials/library.md"])
def test_the_code_prints_what_its_comments_say(page, capsys):
    exec(code := blocks(page, "python"), {})
    promised = re.findall(r"(?m)^print\(.*  # (.*)", code)
    assert promised and capsys.readouterr().out.splitlines() == promised


def test_the_tutorial_on_landmarks_maps_and_then_localises(tmp_path):
    for words in commands("tutorials/landmarks.md", "dynamic-ekf-slam "):
        assert main(words) == 0, words
    results = tmp_path / "results"
    mapping, localising, poles, among_poles = runs = [
        json.loads((results / name / "summary.json").read_text())
        for name in ("mapping", "localising", "poles", "among_poles")
    ]
    assert all(max(run["errors"]["ego_rms"], run["errors"]["map_rms"]) < 0.08 for run in runs)
    assert not mapping["dropped"] and not mapping["warnings"] and not poles["warnings"]
    assert len(rows(results / "hall.csv")) == mapping["landmarks"] == localising["landmarks"]
    assert "odometry_distance_gain" in localising["warnings"][0]
    assert localising["calibration"]["odometry_distance_gain"] == pytest.approx(0.95, abs=0.015)
    assert among_poles["dropped"]["not_localised"] <= 15
    assert rows(results / "among_poles/tracking.csv")[-1]["state"] == "good"


def test_its_launch_arguments_exist():
    launches = commands("tutorials/landmarks.md", "ros2 launch dynamic_ekf_slam slam.launch.py ")
    names = {word.partition(":=")[0] for words in launches for word in words}
    assert names and names <= ARGUMENTS.keys()


@pytest.mark.parametrize("name", [name for name in dynamic_ekf_slam.__all__ if name in vars(data)])
def test_the_page_lists_each_field_in_order_with_its_default(name):
    kind, table = getattr(data, name), table_under(name)
    listed = [(field, row) for row in table for field in re.findall(r"`(\w+)`", row[0])]
    fields = inspect.signature(kind).parameters
    assert [field for field, _ in listed] == list(fields)
    for field, row in (each for each in listed if len(each[1]) == 3):
        declared = kind.__dataclass_fields__[field]
        default = declared.default
        if declared.default_factory is not dataclasses.MISSING:
            default = declared.default_factory()
        written = "" if default is dataclasses.MISSING else repr(default).replace("'", '"')
        assert row[1].strip(" `") == written, field


def test_the_page_has_each_public_name_and_only_members_that_exist():
    page = text_of("library.md")
    assert [name for name in dynamic_ekf_slam.__all__ if not re.search(rf"`{name}[`(]", page)] == []
    for member, _ in table_under("Slam"):
        name, _, arguments = member.strip(" `)").partition("(")
        if callable(part := vars(Slam)[name]):
            assert arguments == ", ".join(list(inspect.signature(part).parameters)[1:]), name
