"""The back ends that the `estimator` parameter can name."""

from ..config import did_you_mean
from ..ekf.invariant import InvariantEkf
from ..ekf.paper import PaperEkf
from ..errors import ConfigError
from ..estimator import EstimatorFactory

BACKENDS: dict[str, EstimatorFactory] = {"ekf": InvariantEkf, "paper_ekf": PaperEkf}


def backend(name: str) -> EstimatorFactory:
    if name not in BACKENDS:
        raise ConfigError(
            f"parameter 'estimator' cannot be {name!r}; {did_you_mean(name, BACKENDS)}"
        )
    return BACKENDS[name]
