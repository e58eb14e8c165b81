import pytest

from dynamic_ekf_slam import ConfigError
from dynamic_ekf_slam.formats.notices import InputWarning
from dynamic_ekf_slam.formats.parameter_file import applies, read_parameter_file, sorted_out


def section(name, body="still_speed: 0.3"):
    return f"{name}:\n  ros__parameters:\n    {body}\n"


@pytest.fixture
def read(tmp_path):
    def reader(text, node=None):
        (tmp_path / "p.yaml").write_text(text)
        return read_parameter_file(tmp_path / "p.yaml", node)

    return reader


def test_wildcards():
    assert all(
        applies(s, "/a/b/slam") for s in ("/**", "/**/slam", "a/**", "/*/*/slam", "/a/b/slam/**")
    )
    assert not any(applies(s, "/a/b/slam") for s in ("/*", "slam", "/lidar/**", "/*/slam", "/a/b"))


def test_the_later_section_wins_and_each_robot_has_its_own(read):
    own, all_nodes = section("dynamic_ekf_slam"), section("/**", "still_speed: 0.7")
    assert (read(own + all_nodes), read(all_nodes + own)) == (
        {"still_speed": 0.7},
        {"still_speed": 0.3},
    )
    fleet = section("/red/dynamic_ekf_slam") + section("/blue/**", "still_speed: 0.9")
    assert read(fleet, "/blue/dynamic_ekf_slam") == {"still_speed": 0.9}
    with pytest.raises(ConfigError, match="no section is for /dynamic_ekf_slam, only for /red"):
        read(fleet)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("    still_speed: 0.3\n", "line 4: 'still_speed' is given twice"),
        ("    inflation_radius: 0.5\n", "'inflation_radius' is not one of ours"),
        (section("/lidar/**", "max_range: 5"), r"the section /lidar/\*\* is not for"),
    ],
)
def test_what_is_ignored_gets_a_word(read, extra, message):
    with pytest.warns(InputWarning, match=message):
        assert read(section("/**") + extra) == {"still_speed": 0.3}


@pytest.mark.parametrize(
    "text",
    [
        section("/**") + "  dense: true\n",
        section("/**") + "dense: true\n",
        "/**:\n  params:\n    dense: true\n",
    ],
)
def test_a_parameter_outside_a_section_is_an_error(read, text):
    with pytest.raises(
        ConfigError, match=r"line [34]: 'dense' is not indented under 'ros__parameters'"
    ):
        read(text)


def test_only_a_near_miss_is_an_error():
    others = dict.fromkeys(("base_frame_id", "min_range", "max_speed_xy", "plugin.dense"), 1)
    ours, warnings = sorted_out({**others, "dense": True, "use_sim_time": True})
    assert ours == {"dense": True} and len(warnings) == len(others)
    for name in ("localisation", "Max-Delay", "objcet_timeout", "odometry_turn_gians"):
        with pytest.raises(ConfigError, match="did you mean"):
            sorted_out({name: 1})


def test_a_dotted_name_is_another_nodes_however_near_it_is(read):
    with pytest.warns(InputWarning, match=r"'map\.frame' is not one of ours.*'map_frame'"):
        assert read(section("/**", "map: {frame: site}")) == {}


def test_an_alias_is_read_with_a_warning_that_the_node_would_refuse_it(read):
    text = section("/**", "max_delay: &slow 0.8") + "    object_timeout: *slow\n"
    with pytest.warns(InputWarning, match=r"line 4: a node would refuse.*\*slow"):
        assert read(text) == {"max_delay": 0.8, "object_timeout": 0.8}
