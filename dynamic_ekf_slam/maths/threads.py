"""BLAS threading for the executables."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def default_to_one_thread() -> None:
    """Give BLAS one thread unless the user chose a number. Call it before NumPy is imported.

    The matrices are small, so further threads only spin, on cores that the robot needs.
    """
    if not any(os.environ.get(name) for name in _VARIABLES):
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
