"""Every test of a kernel runs twice: on the compiled module, and on its source as plain Python."""

import importlib
import importlib.util

import numpy as np
import pytest
from helpers import ROOT

from dynamic_ekf_slam import kernels

NOT_FINITE = np.array(
    [
        complex(x, y)
        for bad in (np.nan, np.inf, -np.inf)
        for x, y in ((bad, 1), (1, bad), (bad, bad))
    ]
)
NOTHING = np.empty(0, complex)


def both_builds(name):
    """A fixture that gives the module."""

    @pytest.fixture(params=["compiled", "plain"])
    def kernel(request):
        full_name = f"{kernels.__name__}.{name}"
        if request.param == "plain":
            source = ROOT / "dynamic_ekf_slam" / "kernels" / f"{name}.py"
            spec = importlib.util.spec_from_file_location(full_name, source)
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        elif kernels.IS_COMPILED:
            module = importlib.import_module(full_name)
            assert not module.__file__.endswith(".py")
        else:
            pytest.skip("the kernels are not compiled: use ./run test")
        with np.errstate(invalid="ignore"):
            yield module

    return kernel


def scattered(rng, count, low, high):
    return rng.uniform(low, high, count) + 1j * rng.uniform(low, high, count)
