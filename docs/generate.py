"""Writes config/params.yaml and docs/parameters.md from the parameters in the code."""

import json
import textwrap
from pathlib import Path

from dynamic_ekf_slam.config import PARAMETERS, SECTIONS, is_set
from dynamic_ekf_slam.config.parameter import Parameter, Value

ROOT = Path(__file__).resolve().parent.parent
LEFT_UNSET = (
    "transform_tolerance",  # the node has a default of its own
    *(name for name, spec in PARAMETERS.items() if not is_set(spec.default)),
)
FILE_HEAD = """\
# Every parameter of the node, at its default. Copy the file and keep what you change.
# `dynamic-ekf-slam run --config` reads it too. "Live" ones can be set while the node runs.
# Those that are commented out are not set, and the product then chooses for itself.
/**:
  ros__parameters:"""
PAGE_HEAD = """\
# Parameters

The node, `--config`, `--set` and `Config` all take these names.
[config/params.yaml](../config/params.yaml) is a commented file to start from.

- *Live* parameters can change while the node runs. The others can change while it is unconfigured,
  except `autostart`. `map_file` and `localization` can also be set while it runs, and take effect
  with the service `~/load_map`.
- A whole number serves for a float. A misspelt name or a bad value stops the start, with one line
  that names it.
- A default that is marked *not set* is a starting value, which the product adapts to the robot.
  Once you set such a parameter, your value is taken at its word. In a file or for a node, setting
  it to the very default takes `parameter_format: 2`, because older files list every default.

`docs/generate.py` writes this page and that file from the code."""


def literal(value: Value) -> str:
    """YAML takes 1e-06 for text unless it has a point."""
    text = json.dumps(value)
    return text.replace("e-", ".0e-") if isinstance(value, float) and "." not in text else text


def allowed(spec: Parameter) -> str:
    return ", ".join(spec.choices) or ("" if spec.low is None else f"{spec.low:g} to {spec.high:g}")


def parameter_file() -> str:
    lines = [FILE_HEAD]
    for section, specs in SECTIONS.items():
        lines += ["", f"    # --- {section}"]
        for name, spec in specs.items():
            notes = "; ".join(filter(None, (allowed(spec), "live" * spec.live)))
            comment = spec.description + (f" [{notes}]" if notes else "")
            lines += textwrap.wrap(
                comment, 100, initial_indent="    # ", subsequent_indent="    # "
            )
            value = 2 if name == "parameter_format" else spec.default
            lines.append(f"    {'# ' * (name in LEFT_UNSET)}{name}: {literal(value)}")
    return "\n".join(lines) + "\n"


def page() -> str:
    lines = [PAGE_HEAD]
    for section, specs in SECTIONS.items():
        title, _, remark = section.partition(". ")
        lines += ["", f"## {title}", "", *([remark, ""] if remark else [])]
        lines += ["| name | default | allowed | live | meaning |", "|---|---|---|---|---|"]
        lines += [
            f"| `{name}` | {'not set: ' * (name in LEFT_UNSET)}`{literal(s.default)}` "
            f"| {allowed(s)} | {'yes' * s.live} | {s.description} |"
            for name, s in specs.items()
        ]
    return "\n".join(lines) + "\n"


GENERATED = {ROOT / "config/params.yaml": parameter_file, ROOT / "docs/parameters.md": page}

if __name__ == "__main__":
    for path, content in GENERATED.items():
        path.write_text(content(), encoding="utf-8")
