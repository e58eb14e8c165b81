"""The public surface as plain data. Run this file to record a release's in test/fixtures."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import dynamic_ekf_slam
from dynamic_ekf_slam import graph
from dynamic_ekf_slam.cli.arguments import parser
from dynamic_ekf_slam.config import PARAMETERS
from dynamic_ekf_slam.pipeline.backends import BACKENDS
from dynamic_ekf_slam.ros.node.launch_arguments import ARGUMENTS
from dynamic_ekf_slam.ros.replay.options import LAUNCH_ARGUMENTS, REPLAY_PARAMETERS
from dynamic_ekf_slam.sim.scenes import SCENES

ROOT = Path(__file__).resolve().parents[2]


def arguments(function):
    def default(value):
        return None if value is inspect.Parameter.empty else re.sub(r"<.*>", "…", repr(value))

    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in found]


def library():
    """Each documented name and member, with its arguments if it takes any."""
    manual = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    names = {}
    for module in (dynamic_ekf_slam, graph):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            built = inspect.isfunction(value) or dataclasses.is_dataclass(value) or name == "Slam"
            names[path] = arguments(value) if built and callable(value) and name != "Config" else []
            if inspect.isclass(value):
                names |= {
                    f"{path} is a {base.__name__}": []
                    for base in value.__mro__[1:]
                    if issubclass(base, Exception)
                }
            for member, part in vars(value).items() if name in ("Slam", "Config", "Map") else ():
                section = re.search(rf"(?ms)^#+ `{name}`\n(.*?)^#", manual)
                if re.search(rf"`\.?{member}[`(]", section[1]):
                    names[f"{path}.{member}"] = arguments(part) if callable(part) else []
    return names


def flags(command, words=""):
    """Each flag of each command: how many values it takes, its default, and its choices."""
    found = {}
    for action in command._actions:
        if isinstance(action.choices, dict):
            for name, inner in action.choices.items():
                found |= flags(inner, f"{words}{name} ")
        else:
            form = [str(action.nargs), str(action.default), action.required]
            for flag in action.option_strings or [action.dest]:
                found[words + flag] = {"form": form, "choices": list(action.choices or ())}
    return found


def parameters(specs):
    return {name: dataclasses.asdict(spec) for name, spec in specs.items()}


def messages():
    def fields(path):
        lines = (line.partition("#")[0].strip() for line in path.read_text().splitlines())
        return list(filter(None, lines))

    return {path.stem: fields(path) for path in sorted((ROOT / "msg").glob("*.msg"))}


def surface():
    return {
        "library": library(),
        "flags": flags(parser()),
        "parameters": parameters(PARAMETERS),
        "replay parameters": parameters(REPLAY_PARAMETERS),
        "highway.launch.py": parameters(LAUNCH_ARGUMENTS),
        "slam.launch.py": {name: default for name, (default, _) in ARGUMENTS.items()},
        "messages": messages(),
        "names": [*BACKENDS, *SCENES],
    }


if __name__ == "__main__":
    path = ROOT / f"test/fixtures/surface_{dynamic_ekf_slam.__version__}.json"
    with path.open("x", encoding="utf-8") as stream:
        json.dump(surface(), stream, indent=1, ensure_ascii=False)
