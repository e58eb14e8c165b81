"""For `pip install`, which gives the library and the command line. colcon uses CMakeLists.txt."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Bounds checks stay on, so that no input can crash the process. CMakeLists.txt has the same.
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
}

kernels = [
    Extension(
        ".".join(types.with_suffix("").parts),
        [str(types.with_suffix(".py"))],
        define_macros=[("CYTHON_CCOMPLEX", "0")],
    )
    for types in sorted(Path("dynamic_ekf_slam/kernels").glob("*.pxd"))
]
modules = cythonize(kernels, build_dir="build/kernels", compiler_directives=DIRECTIVES)
for module in modules:
    module.optional = True  # without a C compiler the kernels run as plain Python
setup(ext_modules=modules)
