"""The published back ends as choices within the framework.

They are planar back ends after those systems, without their vision front ends.
"""

from .shapes import BodyPoints, Boxes, WorldPoints
from .ties import CONSTANT_TWIST, FREE_MOTION, SMOOTHING
from .windowed import Design

DESIGNS = {
    # Static SLAM, and a tracker for each object that takes the ego as given.
    "slammot": Design(Boxes, (CONSTANT_TWIST,), window=1, coupling="fixed"),
    # Box poses with a motion model. Features never enter the window, and old boxes are dropped.
    "cubeslam": Design(Boxes, (CONSTANT_TWIST,), window=10, drop_old=True),
    # Rigid clouds without a motion model, ever further marginalised from the ego.
    "clusterslam_coupled": Design(BodyPoints, (FREE_MOTION,), window=10),
    "clusterslam_semi": Design(BodyPoints, (FREE_MOTION,), window=10, coupling="marginal"),
    "clusterslam_decoupled": Design(BodyPoints, (FREE_MOTION,), window=10, coupling="fixed"),
    # Every feature at every time, with smooth motion and a long window.
    "vdo": Design(WorldPoints, (SMOOTHING, FREE_MOTION), window=20),
    # Poses, twists and body-frame points, with observations soon marginalised.
    "dynaslam2": Design(BodyPoints, (CONSTANT_TWIST,), window=3),
}
