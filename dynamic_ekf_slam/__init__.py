"""Online planar SLAM among moving objects.

The names below are the public library; docs/library.md describes them. They load on first use, so
that an executable can choose its BLAS threads before NumPy starts.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .config import Config
    from .data import (
        Box,
        Estimate,
        Fix,
        GeoPosition,
        Landmarks,
        LaserScan,
        OccupancyGrid,
        Odometry,
        Position,
        Scan,
        TrackedObject,
    )
    from .errors import ConfigError, InputError, SlamError
    from .estimator.prediction import predicted_paths
    from .formats.map_file import save_map
    from .formats.recognition import read_input
    from .formats.tables.survey import load_map
    from .maps.tree import Map
    from .pipeline.slam import Slam

# In the repository's root the sources hide the installed package, which has the generated messages.
__path__ = extend_path(__path__, __name__)

__version__ = "1.2.0"
__all__ = [
    "Box",
    "Config",
    "ConfigError",
    "Estimate",
    "Fix",
    "GeoPosition",
    "InputError",
    "Landmarks",
    "LaserScan",
    "Map",
    "OccupancyGrid",
    "Odometry",
    "Position",
    "Scan",
    "Slam",
    "SlamError",
    "TrackedObject",
    "load_map",
    "predicted_paths",
    "read_input",
    "save_map",
]

_HOMES = (
    "errors",
    "config",
    "data",
    "maps.tree",
    "estimator.prediction",
    "pipeline.slam",
    "formats.map_file",
    "formats.recognition",
    "formats.tables.survey",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if value := getattr(import_module(f"{__name__}.{home}"), name, None):
                return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
