"""Parameters of the graph back ends."""

from dataclasses import dataclass

from .parameter import parameter


@dataclass(frozen=True, kw_only=True)
class GraphSolver:
    """Graph back ends"""

    graph_window: int = parameter(
        0,
        "Scans in the window; 0 takes the back end's own size. This is the number of recent scans "
        "that are optimised together.",
        0,
        1000,
    )
    graph_landmarks: int = parameter(
        100,
        "Landmarks kept in the window's prior; older ones keep only a marginal covariance, and "
        "lose their correlations.",
        1,
        10**5,
    )
    graph_iterations: int = parameter(3, "Gauss-Newton steps for each scan, at most.", 1, 100)
    graph_damping: float = parameter(
        0.0, "Marquardt damping of those steps; 0 gives plain Gauss-Newton.", 0, 1e6
    )
    graph_loss: str = parameter(
        "dcs",
        "The robust loss on detections: none is least squares, huber is Huber's loss, and dcs is "
        "dynamic covariance scaling.",
        choices=("none", "huber", "dcs"),
    )
    graph_loss_threshold: float = parameter(
        0.0,
        "The χ² at which that loss sets in; 0 is 14 in a window and 300 in batch. A detection "
        "with a larger χ² gets less weight under graph_loss.",
        0,
        1e9,
    )
