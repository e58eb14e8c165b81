"""The back ends that the `estimator` parameter can name."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import cast

from ..config import did_you_mean
from ..ekf.invariant import InvariantEkf
from ..errors import ConfigError
from ..estimator.protocol import EstimatorFactory, Identifying, Start
from ..graph.batch import Batch
from ..graph.designs import DESIGNS
from ..graph.windowed import Design
from ..paper.graph_form import PaperGraph
from ..paper.kalman_form import PaperEkf
from .paired import Paired

BACKENDS: dict[str, EstimatorFactory] = {
    "ekf": InvariantEkf,
    "paper_ekf": PaperEkf,
    "paper_graph": PaperGraph,
    **DESIGNS,
    "batch": partial(Batch, InvariantEkf),
}


def with_association(factory: EstimatorFactory) -> Callable[[Start], Identifying]:
    if factory in (BACKENDS["ekf"], BACKENDS["batch"]):
        return cast(Callable[[Start], Identifying], factory)
    return partial(Paired, factory)


def backend(name: str) -> EstimatorFactory:
    """A built-in back end, or a user's `Design` named as "module:VARIABLE"."""
    if name in BACKENDS:
        return BACKENDS[name]
    module, colon, variable = name.partition(":")
    cause = did_you_mean(name, BACKENDS)
    if colon:
        try:
            if isinstance(design := getattr(import_module(module), variable), Design):
                return design
            cause = "it is not a Design"
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            cause = str(error)
    raise ConfigError(f"parameter 'estimator' cannot be {name!r}; {cause}")
