"""replay.html: a run as one page that needs no server and no network."""

import html
import json
import re
import sys
from pathlib import Path

from ..estimator.recording import Truth
from ..maths.geometry import Pose
from ..pipeline.result import Result
from .replay_charts import chart_sections
from .replay_scene import scene_content

_SOURCES = Path(__file__).parent / "page"
_PARTS = "style.css", "scene.js", "charts.js", "touch.js", "fonts.js", "player.js"
_MOST_BYTES = 15_000_000  # what can still be mailed
_DETAILS = (
    1.0,
    0.4,
    0.1,
)  # less is needed only with very long ids, or a library that is not minified
_NO_PLOTLY = "replay.html needs Plotly: apt install python3-plotly, or pip install plotly"


def write_replay(path: Path, result: Result, truth: Truth, alignment: Pose, title: str) -> None:
    """`alignment` is the pose of `map` in the truth's frame.

    Without Plotly the page only says how to get it, as does one line on stderr.
    """
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        print(f"warning: {_NO_PLOTLY}", file=sys.stderr)
        path.write_text(f"<!DOCTYPE html><title>Replay</title><p>{_NO_PLOTLY}</p>\n")
        return
    parts = {name: _source(name) for name in _PARTS}
    parts |= {"title": html.escape(title), "plotly": get_plotlyjs()}
    sections = chart_sections(result, truth, alignment)
    for detail in _DETAILS:
        content = scene_content(result, truth, alignment, detail) | {"sections": sections}
        # With no "<" in it, no id can end the script element.
        parts["run"] = json.dumps(content, separators=(",", ":")).replace("<", r"\u003c")
        text = re.sub(r"\{\{([\w.]+)\}\}", lambda found: parts[found[1]], _source("page.html"))
        if len(page := text.encode(errors="replace")) < _MOST_BYTES:
            break
    path.write_bytes(page)


def _source(name: str) -> str:
    return (_SOURCES / name).read_text(encoding="utf-8")
