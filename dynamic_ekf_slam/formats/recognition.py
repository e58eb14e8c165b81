"""Recognises an input by its content."""

import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from ..config import Config
from ..errors import InputError
from ..estimator.recording import Recording
from .archives import is_zip, refuse_other_archives, unpacked
from .bags.bag import is_bag, read_bag
from .datasets.carmen import is_carmen, read_carmen
from .datasets.graph_text import is_graph_text, read_graph_text
from .datasets.kitti import is_kitti, read_kitti
from .datasets.mrclam import is_mrclam, read_mrclam
from .notices import notice
from .tables.log_folder import is_log_folder, read_log_folder


def read_input(
    path: str | os.PathLike[str],
    *,
    robot: int | None = None,
    config: Config | None = None,
    topics: Mapping[str, str] | None = None,
    sequence: int | None = None,
    detections: str | os.PathLike[str] | None = None,
) -> Recording:
    """Read a log folder, a KITTI or MR.CLAM folder, g2o, iSAM or CARMEN text, a bag, or a zip of
    one.

    `robot` is for MR.CLAM. `topics` (the node's name → the bag's) are for a bag, and `config` for a
    bag, or a log without odometry.
    `sequence` and `detections`, the folder of a detector's boxes, are for KITTI.
    """
    path = Path(os.path.expanduser(path))
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    given = {
        "robot": robot,
        "topic": topics or None,
        "sequence": sequence,
        "detections": detections,
    }

    def uses(*names: str) -> None:
        for name in (name for name in given if name not in names and given[name] is not None):
            notice(f"--{name} has no effect on an input such as {path}")

    def read(path: Path) -> Recording:
        if is_mrclam(path):
            uses("robot", "sequence")
            return read_mrclam(path, robot, sequence)
        if is_kitti(path):
            uses("sequence", "detections")
            boxes = None if detections is None else Path(os.path.expanduser(detections))
            return read_kitti(path, sequence, boxes)
        if is_bag(path):
            uses("topic")
            return read_bag(path, config or Config(), topics or {})
        if is_log_folder(path):
            uses()
            return read_log_folder(path, not config or config.motion == "odometry")
        if is_carmen(path):
            uses()
            return read_carmen(path)
        refuse_other_archives(path)
        if is_graph_text(path):
            uses()
            return read_graph_text(path)
        raise InputError(f"{path}: {_what_else(path)}")

    # The error is raised outside, once what was read so far has been freed.
    with suppress(MemoryError):
        return _read_zip(path, read) if is_zip(path) else read(path)
    raise InputError(f"{path}: too large for this machine's memory; split it, or thin it out")


def _read_zip(path: Path, read: Callable[[Path], Recording]) -> Recording:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return read(unpacked(path, Path(scratch)))
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(path))) from None


def _is_input_folder(path: Path) -> bool:
    return is_log_folder(path) or is_mrclam(path) or is_kitti(path)


def _what_else(path: Path) -> str:
    for folder in list(path.absolute().parents)[:2] if path.is_file() else ():
        if is_kitti(folder) or (folder == path.absolute().parent and _is_input_folder(folder)):
            return f"not a log folder, but one file of a recording; give its folder, {folder}"
    inside = sorted(filter(_is_input_folder, path.iterdir())) if path.is_dir() else []
    return (
        "not a log folder (odometry.csv, and features.csv or boxes.csv), a KITTI or MR.CLAM "
        "folder, a g2o, iSAM or CARMEN text file, or a ROS 2 bag"
    ) + (f"; did you mean {inside[0]}?" if inside else "")
