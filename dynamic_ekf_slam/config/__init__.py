"""Every parameter, once. The node, the command line and the docs all take theirs from here."""

from .settings import PARAMETERS, SECTIONS, Config, did_you_mean, sensor_parameters_text

__all__ = ["PARAMETERS", "SECTIONS", "Config", "did_you_mean", "sensor_parameters_text"]
