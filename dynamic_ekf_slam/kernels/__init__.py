"""The inner loops, which Cython compiles. Each module's .pxd file holds its C types.

A kernel is arithmetic on arrays that its caller allocates. Uncompiled, it runs as plain Python.
"""

import filecmp
import warnings
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from pkgutil import extend_path

from ..errors import InputWarning

_SOURCES = [path.with_suffix(".py") for path in Path(__file__).parent.glob("*.pxd")]


def _is_build(folder: str) -> bool:
    """Whether it holds these very sources, compiled."""
    return all(
        any(Path(folder, source.stem + suffix).exists() for suffix in EXTENSION_SUFFIXES)
        and filecmp.cmp(source, Path(folder, source.name), shallow=False)
        for source in _SOURCES
    )


# In the repository's root the sources hide the installed package, which has the compiled modules.
_BUILDS = list(filter(_is_build, extend_path(__path__, __name__)))
__path__ = _BUILDS[:1] or __path__
IS_COMPILED = bool(_BUILDS)


def warn_if_slow() -> None:
    if not IS_COMPILED:
        warnings.warn(
            "the compiled kernels are missing, so a lidar's scans are very slow; install Cython "
            "and a C compiler, and build the package again",
            InputWarning,
            stacklevel=1,
        )
