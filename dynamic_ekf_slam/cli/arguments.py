"""The commands and their flags."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from .. import __version__
from ..sim.scenes import SCENES
from . import commands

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
)


def parser() -> ArgumentParser:
    top = ArgumentParser(prog="dynamic-ekf-slam", description="SLAM among moving objects.")
    top.add_argument("--version", action="version", version=__version__)
    add = top.add_subparsers(required=True, metavar="COMMAND").add_parser
    _simulate(add("simulate", help="write a simulated scene as a log folder or a bag"))
    _run(add("run", help="estimate over a recording and write a result folder"))
    _compare(add("compare", help="run every back end: accuracy against time"))
    _paper_table(add("paper-table", help="the paper's experiment, beside its figures"))
    return top


def _simulate(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.simulate, scene_options=[o[0] for o in _SCENE_OPTIONS])
    command.add_argument("scene", metavar="SCENE", help=", ".join(SCENES))
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    command.add_argument("--seed", type=int, default=0, metavar="N")
    for name, kind, meaning in _SCENE_OPTIONS:
        command.add_argument("--" + name.replace("_", "-"), type=kind, metavar="X", help=meaning)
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
    command.add_argument("--boxes", action="store_true", help="in the bag, objects as whole boxes")


def _run(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.run)
    _input(command)
    command.add_argument("--out", type=Path, required=True, metavar="DIR")
    command.add_argument("--no-plot", action="store_true", help="leave out map.png")
    command.add_argument("--load-map", type=Path, metavar="FILE", help="start in this saved map")
    command.add_argument("--save-map", type=Path, metavar="FILE", help="save the final map")
    command.add_argument(
        "--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="the start, in map"
    )


def _compare(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.compare)
    _input(command)
    command.add_argument(
        "--out", type=Path, default=Path("results/compare"), metavar="DIR", help="%(default)s"
    )
    command.add_argument("--estimators", nargs="+", metavar="NAME", help="only these")


def _paper_table(command: ArgumentParser) -> None:
    command.set_defaults(command=commands.paper_table)
    command.add_argument("--runs", type=_positive, default=25, help="for each setting: %(default)s")
    command.add_argument("--seed", type=int, default=0, metavar="N")
    command.add_argument("--out", type=Path, metavar="DIR", help="also write paper_table.csv")


def _input(command: ArgumentParser) -> None:
    command.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a log folder, an MR.CLAM folder, a g2o or iSAM text file, or a ROS 2 bag",
    )
    command.add_argument("--robot", type=int, metavar="N", help="which robot of MR.CLAM")
    command.add_argument("--config", type=Path, metavar="FILE", help="the node's parameter file")
    for flag, metavar, meaning in (
        ("--set", "NAME=VALUE", "a parameter; may be repeated"),
        ("--topic", "INPUT=TOPIC", "a bag's topic for one of the node's inputs; may be repeated"),
    ):
        command.add_argument(
            flag, type=_assignment, action="append", default=[], metavar=metavar, help=meaning
        )


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form name=value")
    return name.strip().removesuffix(":"), value.strip()


def _positive(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError("must be 1 or more")
    return int(text)
