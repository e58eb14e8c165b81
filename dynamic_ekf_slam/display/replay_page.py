"""replay.html: a run as one page that needs no server and no network."""

import html
import json
import re
import sys
from pathlib import Path

from ..estimator.recording import Truth
from ..front.result import Result
from ..maths.geometry import Pose
from .replay_charts import chart_sections
from .replay_scene import scene_content

_SOURCES = Path(__file__).parent / "page"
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
    content = scene_content(result, truth, alignment)
    content["sections"] = chart_sections(result, truth, alignment)
    parts = {
        "title": html.escape(title),
        "plotly": get_plotlyjs(),
        # With no "<" in it, no id can end the script element.
        "run": json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"),
        **{name: _source(name) for name in ("style.css", "scene.js", "charts.js", "player.js")},
    }
    page = re.sub(r"\{\{([\w.]+)\}\}", lambda found: parts[found[1]], _source("page.html"))
    path.write_text(page, encoding="utf-8", errors="replace")


def _source(name: str) -> str:
    return (_SOURCES / name).read_text(encoding="utf-8")
