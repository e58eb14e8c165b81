"""The commands and their flags."""

import os
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from .. import __version__
from ..sim.scenes import SCENES
from . import commands, map_commands

_SCENE_OPTIONS = (
    ("step", float, "seconds between scans"),
    ("duration", float, "seconds"),
    ("sensor_range", float, "metres"),
    ("landmarks", int, "how many; sets the length of road and ring"),
    ("objects", int, "how many"),
    ("features", int, "on each object"),
    ("dropout", float, "share of detections that go missing"),
    ("occlusion", float, "seconds in every ten for which each object is hidden"),
    ("wrong_ids", float, "share of landmark detections with a neighbour's id"),
    ("clutter", float, "false detections in a scan, on average"),
    ("blind", float, "seconds without landmarks, three quarters of the way through"),
    ("distance_error", float, "share by which the odometry overstates distances"),
    ("turn_error", float, "share by which it overstates turns"),
    ("yaw_rate_error", float, "rad/s that it adds"),
)
_SCENE_OMISSIONS = (
    ("ids", "leave out every id"),
    ("kinds", "leave out the ids, and what is a landmark and what an object"),
    ("noise_figures", "leave out every covariance"),
)


def parser() -> ArgumentParser:
    top = ArgumentParser(prog="dynamic-ekf-slam", description="SLAM among moving objects.")
    top.add_argument("--version", action="version", version=__version__)
    add = top.add_subparsers(required=True, metavar="COMMAND").add_parser
    _simulate(add("simulate", help="write a simulated scene as a log folder or a bag"))
    _run(add("run", help="estimate over a recording and write a result folder"))
    _compare(add("compare", help="run every back end: accuracy against time"))
    _paper_table(add("paper-table", help="the paper's experiment, beside its figures"))
    _map(add("map", help="export, import, merge or show maps"))
    return top


def _simulate(command: ArgumentParser) -> None:
    names = [option[0] for option in (*_SCENE_OPTIONS, *_SCENE_OMISSIONS)]
    command.set_defaults(command=commands.simulate, scene_options=names)
    command.add_argument("scene", metavar="SCENE", help=", ".join(SCENES))
    command.add_argument("--out", type=_path, required=True, metavar="DIR")
    command.add_argument("--seed", type=int, default=0, metavar="N")
    for name, kind, meaning in _SCENE_OPTIONS:
        command.add_argument("--" + name.replace("_", "-"), type=kind, metavar="X", help=meaning)
    for name, meaning in _SCENE_OMISSIONS:
        flag = "--no-" + name.replace("_", "-")
        command.add_argument(flag, dest=name, action="store_const", const=False, help=meaning)
    for name in ("odometry", "sensor"):
        command.add_argument(
            f"--{name}-level", type=int, choices=(1, 2, 3), help=f"the paper's {name} noise"
        )
    command.add_argument(
        "--bag", nargs="?", const="mcap", choices=("mcap", "sqlite3"), help="write a ROS 2 bag"
    )
    command.add_argument(
        "--detections", action="store_true", help="in the bag, vision_msgs from an offset sensor"
    )
    command.add_argument("--boxes", action="store_true", help="objects as whole boxes")
    _force(command)


def _run(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.run)
    _input(command)
    command.add_argument("--out", type=_path, required=True, metavar="DIR")
    command.add_argument("--no-plot", action="store_true", help="leave out map.png and replay.html")
    command.add_argument(
        "--load-map", type=_path, metavar="FILE", help="start in this saved map or survey"
    )
    command.add_argument("--save-map", type=_path, metavar="FILE", help="save the final map")
    command.add_argument(
        "--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="the start, in map"
    )
    _force(command)


def _compare(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.compare)
    _input(command)
    command.add_argument(
        "--out", type=_path, default=Path("results/compare"), metavar="DIR", help="%(default)s"
    )
    command.add_argument("--estimators", nargs="+", metavar="NAME", help="only these")
    _force(command)


def _paper_table(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.paper_table)
    command.add_argument("--runs", type=_positive, default=25, help="for each setting: %(default)s")
    command.add_argument("--seed", type=int, default=0, metavar="N")
    command.add_argument("--out", type=_path, metavar="DIR", help="also write paper_table.csv")
    _force(command)


def _map(group: ArgumentParser) -> None:
    add = group.add_subparsers(required=True, metavar="COMMAND").add_parser
    export = add(
        "export", help="write a map as a table that people can edit, or a laser's as Nav2's grid"
    )
    export.set_defaults(command=map_commands.export_table)
    export.add_argument("map", type=_path, metavar="MAP")
    export.add_argument(
        "--out", type=_path, required=True, metavar="FILE", help=".csv, or .yaml for a grid"
    )
    export.add_argument(
        "--resolution", type=float, default=0.05, metavar="M", help="of a grid: %(default)s"
    )

    imported = add("import", help="make a map of a survey, an edited table or a grid")
    imported.set_defaults(command=map_commands.import_table)
    imported.add_argument("table", type=_path, metavar="FILE", help=".csv, or .yaml for a grid")
    imported.add_argument("--out", type=_path, required=True, metavar="MAP")

    merge = add("merge", help="one map from several, in the first one's frame")
    merge.set_defaults(command=map_commands.merge)
    merge.add_argument("first", type=_path, metavar="MAP")
    merge.add_argument("others", type=_path, nargs="+", metavar="MAP", help="the newest last")
    merge.add_argument("--out", type=_path, required=True, metavar="MAP")

    show = add("show", help="a map's counts and extent, and a picture with labels")
    show.set_defaults(command=map_commands.show)
    show.add_argument("map", type=_path, metavar="MAP")
    show.add_argument(
        "--out", type=_path, metavar="FILE.png", help="the map's name, in this folder"
    )
    show.add_argument("--no-plot", action="store_true", help="leave out the picture")
    for command in (export, imported, merge, show):
        _force(command)


def _force(command: ArgumentParser) -> None:
    command.add_argument("--force", action="store_true", help="replace files that are not ours")


def _input(command: ArgumentParser) -> None:
    command.add_argument(
        "input",
        type=_path,
        metavar="INPUT",
        help="a log folder, a KITTI or MR.CLAM folder, a g2o, iSAM or CARMEN file, a bag, or a zip",
    )
    command.add_argument("--robot", type=int, metavar="N", help="which robot of MR.CLAM")
    command.add_argument("--sequence", type=int, metavar="N", help="which sequence of KITTI")
    command.add_argument("--detections", type=_path, metavar="DIR", help="a detector's KITTI boxes")
    command.add_argument("--config", type=_path, metavar="FILE", help="the node's parameter file")
    command.add_argument(
        "--node", metavar="NAME", help="read that file as the node /robot1/slam would"
    )
    for flag, metavar, meaning in (
        ("--set", "NAME=VALUE", "a parameter; may be repeated"),
        ("--topic", "INPUT=TOPIC", "a bag's topic for one of the node's inputs; may be repeated"),
    ):
        command.add_argument(
            flag, type=_assignment, action="append", default=[], metavar=metavar, help=meaning
        )


def _path(text: str) -> Path:
    """No shell expands the tilde in --out=~/result."""
    return Path(os.path.expanduser(text))


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form name=value")
    return name.strip().removesuffix(":"), value.strip()


def _positive(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError("must be 1 or more")
    return int(text)
