"""The README's example, the docs' links, and the direction of imports."""

import ast
import re

import pytest
from helpers import ROOT

from dynamic_ekf_slam import __version__

LAYERS = [
    {"errors"},
    {"maths", "config"},
    {"data", "kernels"},
    {"maps"},
    {"step_input"},
    {"calibration", "association", "state"},
    {"estimator"},
    {"input", "lidar", "objects"},
    {"places"},
    {"ekf", "graph"},
    {"paper"},
    {"pipeline"},
    {"messages", "sim"},
    {"formats"},
    {"display"},
    {"evaluation"},
    {"cli", "ros"},
    {"__init__", "__main__"},
]
LAYER = {name: index for index, names in enumerate(LAYERS) for name in names}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_imports_point_downwards_and_only_ros_imports_ros():
    package = ROOT / "dynamic_ekf_slam"
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).partition(".")[0]
                assert target == "__version__" or LAYER[target] < LAYER[parts[0]], (path, target)
            elif isinstance(node, (ast.Import, ast.ImportFrom)) and parts[0] != "ros":
                assert not re.search(r"rclpy|_msgs|tf2", ast.unparse(node)), path


def test_no_two_modules_share_a_name_and_no_class_hides_in_an_init():
    paths = list((ROOT / "dynamic_ekf_slam").rglob("*.py"))
    names = [path.parent.name if path.stem == "__init__" else path.stem for path in paths]
    assert [name for name in names if names.count(name) > 1] == []
    for path in (path for path in paths if path.stem == "__init__"):
        assert not re.search(r"(?m)^class ", path.read_text(encoding="utf-8")), path


def test_the_readmes_example_runs(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.S)
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
            ], target


def test_there_is_one_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()


def test_the_sources_do_not_hide_the_generated_messages():
    reason = "this and all of test/ros need rclpy and the built package: use ./run test"
    pytest.importorskip("rclpy", reason=reason)
    messages = pytest.importorskip("dynamic_ekf_slam.msg", reason=reason)
    assert messages.FeatureArray(feature_ids=["a"]).feature_ids == ["a"]
