"""Every parameter, once. The node, the command line and the docs all take theirs from here."""

from .parameter import is_set
from .settings import PARAMETERS, SECTIONS, Config, as_meant, did_you_mean, sensor_parameters_text

__all__ = [
    "PARAMETERS",
    "SECTIONS",
    "Config",
    "as_meant",
    "did_you_mean",
    "is_set",
    "sensor_parameters_text",
]
