"""No id becomes an empty box in a picture."""

import pytest
from matplotlib import get_data_path
from matplotlib.figure import Figure

from dynamic_ekf_slam.display import lettering
from dynamic_ekf_slam.errors import InputWarning


@pytest.mark.filterwarnings("error")
def test_another_font_stands_in_or_else_the_code_points_do(tmp_path, monkeypatch):
    fonts = [f"{get_data_path()}/fonts/ttf/STIXGeneral.ttf", str(tmp_path / "gone.ttf")]
    monkeypatch.setattr(lettering, "_fonts", lambda: reversed(fonts))
    figure = Figure((2, 1))
    usual, rare, gate = (figure.text(0, 0, words) for words in ("Tür", "dock ⓐ", "门 2"))
    with pytest.warns(InputWarning, match="门.*font") as said:
        lettering.save_figure(figure, tmp_path / "ids.png")
    assert len(said) == 1 and gate.get_text() == "<95E8> 2"
    assert usual.get_text() == "Tür" and rare.get_fontproperties().get_file() == fonts[0]
