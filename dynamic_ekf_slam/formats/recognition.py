"""Recognises an input by its content."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..config import Config
from ..errors import InputError
from ..estimator.recording import Recording
from .bag import is_bag, read_bag
from .graph_text import is_graph_text, read_graph_text
from .log_folder import is_log_folder, read_log_folder
from .mrclam import is_mrclam, read_mrclam


def read_input(
    path: str | os.PathLike[str],
    *,
    robot: int | None = None,
    config: Config | None = None,
    topics: Mapping[str, str] | None = None,
) -> Recording:
    """Read a log folder, an MR.CLAM folder, a g2o or iSAM text file, or a ROS 2 bag.

    `robot` is for MR.CLAM. `config` and `topics` (the node's name → the bag's) are for a bag.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if is_mrclam(path):
        return read_mrclam(path, robot)
    if is_bag(path):
        return read_bag(path, config or Config(), topics or {})
    if is_log_folder(path):
        return read_log_folder(path)
    if is_graph_text(path):
        return read_graph_text(path)
    raise InputError(
        f"{path}: not a log folder (odometry.csv and features.csv), an MR.CLAM folder, "
        "a g2o or iSAM text file, or a ROS 2 bag"
    )
