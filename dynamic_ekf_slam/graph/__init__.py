"""The paper's optimisation framework. The names below are public: they declare a back end."""

from .shapes import BodyPoints, Boxes, WorldPoints
from .ties import CONSTANT_TWIST, FREE_MOTION, SMOOTHING, Tie
from .windowed import Design

__all__ = [
    "CONSTANT_TWIST",
    "FREE_MOTION",
    "SMOOTHING",
    "BodyPoints",
    "Boxes",
    "Design",
    "Tie",
    "WorldPoints",
]
