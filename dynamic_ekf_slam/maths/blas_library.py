"""Which BLAS library this process has loaded."""

import re
from contextlib import suppress
from pathlib import Path

_REFERENCE = re.compile(r"/\S*/blas/libblas\.so[.\d]*")  # where Debian and Ubuntu keep it


def slow_blas_hint(memory_map: Path = Path("/proc/self/maps")) -> str:
    """Empty unless it is the reference BLAS. Call it after NumPy and SciPy have been imported."""
    with suppress(OSError):
        if found := _REFERENCE.search(memory_map.read_text(errors="replace")):
            return (
                f"NumPy uses the reference BLAS ({found[0]}), with which a scan takes up to three "
                "times as long; install OpenBLAS: sudo apt install libopenblas-dev"
            )
    return ""
