import pytest

from dynamic_ekf_slam.maths.blas_library import slow_blas_hint


@pytest.mark.parametrize("folder", ["blas", "openblas-pthread", "blis-openmp"])
def test_only_the_reference_blas_is_named(tmp_path, folder):
    library = f"/usr/lib/aarch64-linux-gnu/{folder}/libblas.so.3.12.0"
    assert not slow_blas_hint(tmp_path / "maps")
    (tmp_path / "maps").write_text(f"7f10-7f20 r-xp 00000000 08:01 42     {library}\n")
    assert (library in slow_blas_hint(tmp_path / "maps")) == (folder == "blas")
