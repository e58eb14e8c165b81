"""An occupancy grid as the YAML file and the image that Nav2's map server reads."""

import json
from pathlib import Path

import numpy as np

from ..data import OccupancyGrid

MARK = "# An occupancy grid from dynamic_ekf_slam"
_OCCUPIED, _FREE, _UNKNOWN = 0, 254, 205  # as Nav2's map saver has them


def _image(grid: OccupancyGrid) -> tuple[np.ndarray, str]:
    """With its top row first; and its mode, which is raw if that is needed to keep every value."""
    if ((grid.cells > 0) & (grid.cells < 100)).any():
        return grid.cells.astype(np.uint8)[::-1], "raw"
    levels = np.full(grid.cells.shape, _UNKNOWN, np.uint8)
    levels[grid.cells == 0], levels[grid.cells > 0] = _FREE, _OCCUPIED
    return levels[::-1], "trinary"


def write_grid(path: Path, grid: OccupancyGrid) -> None:
    """The image goes beside it, under the same name."""
    image, (height, width), (x, y) = path.with_suffix(".pgm"), grid.cells.shape, grid.origin
    levels, mode = _image(grid)
    image.write_bytes(f"P5\n{MARK}\n{width} {height}\n255\n".encode() + levels.tobytes())
    path.write_text(
        f"{MARK}\nimage: {json.dumps(image.name, ensure_ascii=False)}\nmode: {mode}\n"
        f"resolution: {grid.resolution}\norigin: [{x:.6f}, {y:.6f}, 0.0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n",
        encoding="utf-8",
    )
