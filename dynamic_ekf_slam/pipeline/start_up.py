"""Checks the arguments with which a `Slam` is made."""

import os
import warnings

from ..config import Config
from ..errors import ConfigError, InputWarning
from ..maps.tree import Map

_OPENS_NO_FILE = "Slam opens no file, so pass it prior_map=load_map(path)"


def checked_config(config: Config | None, prior_map: Map | None) -> Config:
    config = config or Config()
    if not isinstance(config, Config):
        raise ConfigError(
            f"Slam takes a Config and then a map, not a {type(config).__name__} first; "
            "write Slam(Config(name=value), prior_map)"
        )
    if isinstance(prior_map, (str, os.PathLike)):
        raise ConfigError(f"prior_map is a path; {_OPENS_NO_FILE}")
    if prior_map is not None and not isinstance(prior_map, Map):
        raise ConfigError(
            f"prior_map must come from load_map or Slam.map(), not be a {type(prior_map).__name__}"
        )
    if prior_map is None and config.localization:
        remedy = _OPENS_NO_FILE
        if not config.map_file:
            remedy = "set 'map_file' to a saved one, or in the library pass prior_map"
        raise ConfigError(f"parameter 'localization' needs a map: {remedy}")
    if prior_map is None and os.path.isfile(os.path.expanduser(config.map_file)):
        text = f"parameter 'map_file' has no effect: {_OPENS_NO_FILE}"
        warnings.warn(text, InputWarning, stacklevel=3)
    return config
