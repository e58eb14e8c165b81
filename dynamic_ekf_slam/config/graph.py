"""Parameters of the graph back ends."""

from dataclasses import dataclass

from .parameter import parameter


@dataclass(frozen=True, kw_only=True)
class GraphSolver:
    """Graph back ends"""

    graph_damping: float = parameter(0.0, "Levenberg damping of each Gauss-Newton step.", 0, 1e6)
