"""Text in pictures, whose ids and titles may be in any script."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..formats.notices import notice

_MOST_NAMED = 8  # characters in the warning


def as_text(text: str) -> str:
    """Matplotlib would read what stands between two dollar signs as mathematics."""
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    """Each text gets an installed font that has its characters, or else their code points."""
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        if (words := text.get_text()).isascii():
            continue
        usual = _characters(font_manager.findfont(text.get_fontproperties()))
        if set(words) <= usual:
            continue
        if font := next((each for each in _fonts() if set(words) <= _characters(each)), None):
            text.set_fontproperties(
                font_manager.FontProperties(fname=font, size=text.get_fontsize())
            )
        else:
            lacking |= set(words) - usual
            text.set_text("".join(c if c in usual else f"<{ord(c):04X}>" for c in words))
    if lacking:
        notice(
            f"{path.name} shows code points for {' '.join(sorted(lacking)[:_MOST_NAMED])}, which "
            "no installed font has; install one, such as fonts-noto-cjk"
        )
    figure.savefig(path)


def _fonts() -> Iterator[str]:
    """Plain ones first. The system is asked too, as Matplotlib's list misses fonts added since."""
    paths = {each.fname for each in font_manager.fontManager.ttflist} | _system_fonts()
    for path in sorted(paths, key=lambda path: ("Regular" not in path, len(path), path)):
        if "LastResort" not in path:  # it has a box for every character
            yield path


@cache
def _system_fonts() -> frozenset[str]:
    return frozenset(font_manager.findSystemFonts())


@cache
def _characters(path: str) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # a font that is gone, or has only bitmaps
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    return frozenset()
