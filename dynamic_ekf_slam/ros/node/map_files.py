"""Which map file the node has in use, and the saving and the changing of it. Needs no ROS."""

from itertools import count
from pathlib import Path

from ...config import Config
from ...errors import ConfigError, InputError
from ...formats.tables.survey import load_map, may_become_map, save_map_safely
from ...input.outside import datum_of
from ...maps.tree import Map
from ...pipeline.slam import Slam

WAITING = "map_file", "localization"
"""The parameters that may be set while running, and take effect with `~/load_map`."""


class MapFiles:
    def __init__(self, at_start: str) -> None:
        self._at_start = at_start
        self._saved: tuple[Slam, int, int] | None = None  # the run, its resets and its scans

    def check(self, name: str) -> None:
        """Whoever can set a parameter must not be able to name any file of this machine."""
        if name == self._at_start:
            return
        if not self._at_start:
            raise ConfigError("parameter 'map_file' can be set only if it was given at start-up")
        folder = Path(self._at_start).expanduser().absolute().parent.resolve()
        if not name or Path(name).expanduser().resolve().parent != folder:
            raise ConfigError(f"parameter 'map_file' must name a map in {folder}")

    def save(self, slam: Slam) -> str:
        """To the file whose map is in use. Returns what to answer."""
        if not slam.config.map_file:
            raise InputError("the node must be started with the parameter map_file")
        path = Path(slam.config.map_file).expanduser()
        if slam.config.localization:
            return f"the map is fixed, so {path} is up to date"
        try:
            if not may_become_map(path):  # a survey or a grid, which is the user's own work
                path = path.with_name(f"{path.name}.slam")
            save_map_safely(path, slam.map())
        except (OSError, InputError) as error:
            raise InputError(f"{path} was left as it was: {error}") from None
        self._saved = _version(slam)
        return f"saved {path}"

    def load(self, slam: Slam, wanted: Config) -> tuple[Map, str]:
        """The map to change to, and what to answer. What is unsaved is first kept in a file."""
        if not wanted.map_file:
            raise InputError("the node must be started with the parameter map_file")
        try:
            self.check(wanted.map_file)
            datum_of(wanted, loaded := load_map(wanted.map_file))
            kept = self._keep_unsaved(slam)
        except (OSError, ConfigError, InputError) as error:
            raise InputError(f"{error}; the old map stays in use") from None
        mode = "to localise in" if wanted.localization else "to go on mapping"
        return loaded, f"loaded {wanted.map_file} {mode}{kept}"

    def _keep_unsaved(self, slam: Slam) -> str:
        if slam.config.localization or not slam.status().scans or self._saved == _version(slam):
            return ""
        path = Path(slam.config.map_file).expanduser()
        names = (path.with_name(f"{path.stem}.unsaved{number}.slam") for number in count(1))
        path = next(each for each in names if not each.exists())
        save_map_safely(path, slam.map())
        return f"; the old map had unsaved changes, which are in {path}"


def _version(slam: Slam) -> tuple[Slam, int, int]:
    return slam, slam.resets, slam.status().scans
