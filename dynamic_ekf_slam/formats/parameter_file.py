"""The node's parameter file, read and written without ROS."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..config import PARAMETERS, Config, as_meant
from ..errors import ConfigError
from .files import read_text
from .notices import lookalike, notice

NODE_NAME = "dynamic_ekf_slam"
_OF_ROS_ITSELF = ("use_sim_time", "qos_overrides", "start_type_description_service")
_HEADING = "ros__parameters"
_LONG_NAME = 12  # letters from which two slips are a near miss; min_range is not max_range
_MOST_ENTRIES = 100_000  # YAML's aliases can unfold without end

_Entry = tuple[tuple[str, ...], int, Any]  # the keys that lead to a value, its line, and the value


def belongs_to_ros(name: str) -> bool:
    return name.partition(".")[0] in _OF_ROS_ITSELF


def sorted_out(values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Our parameters among these, and a warning for each that must be another node's.

    A near miss of one of our names raises `ConfigError`, unless it is dotted, as none of ours is.
    ROS's own are left out in silence.
    """
    ours, warnings = {}, []
    for name, value in values.items():
        if name in PARAMETERS:
            ours[name] = value
        elif not belongs_to_ros(name):
            if (meant := _near_miss(name)) and "." not in name:
                raise ConfigError(f"unknown parameter '{name}'; did you mean '{meant}'?")
            alike = meant or lookalike(name.rpartition(".")[2], PARAMETERS)
            hint = f"; did you mean '{alike}'?" if alike else ""
            warnings.append(f"parameter '{name}' is not one of ours, and is ignored{hint}")
    return as_meant(ours, ours.get("parameter_format")), warnings


def applies(section: str, node: str) -> bool:
    """rclpy's rule: `*` stands for one part of the node's full name, and `**` for any number."""
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = re.sub(r"(/\*\*)+(?=/|$)", "/**", "/" + section.strip("/")).split("/")[1:]
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in parts)
    return bool(re.fullmatch(pattern, "/" + node.strip("/")))


def read_parameter_file(path: Path, node: str | None = None) -> dict[str, Any]:
    """The checked values that the node of this full name would get, or those of a flat file.

    As in rclpy, a later section overrides an earlier one.
    """
    sections = _sections(path, _entries(path))
    values: dict[str, Any] = {}
    for name in _chosen(path, sections, node):
        values |= sections[name]
    try:
        values, warnings = sorted_out(values)
        config = Config().updated(values)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    for warning in warnings:
        notice(f"{path}: {warning}")
    return {name: getattr(config, name) for name in values}


def parameter_text(groups: Mapping[str, Mapping[str, Any]]) -> str:
    """A parameter file for any node's name, with a comment above each group of values."""
    lines = ["/**:", f"  {_HEADING}:"]
    for comment, values in groups.items():
        lines += [f"    # {comment}"] if values else []
        lines += [
            f"    {name}: {_scalar(PARAMETERS[name].checked(name, v))}"
            for name, v in values.items()
        ]
    return "\n".join(lines) + "\n"


def _scalar(value: Any) -> str:
    if isinstance(value, float):  # YAML 1.1 takes 1e-06 for text
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    return json.dumps(value, ensure_ascii=False)


def _entries(path: Path) -> list[_Entry]:
    """Every value in the file, repeated ones included, which a plain load would lose."""
    entries: list[_Entry] = []
    text = read_text(path)
    try:
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        if root is not None and not isinstance(root, yaml.MappingNode):
            if root.tag.endswith(":null"):
                return []
            raise ConfigError(f"{path}: expected parameters under '/**' and '{_HEADING}'")
        for count, entry in enumerate(_walk(loader, root, ()) if root else ()):
            if count > _MOST_ENTRIES:
                raise ConfigError(f"{path}: its aliases unfold to too many values")
            entries.append(entry)
        _mention_alias(path, text)
    except ConfigError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        if isinstance(error, yaml.reader.ReaderError):
            cause = "it is not UTF-8 or UTF-16 text"
        raise ConfigError(f"{place}: not valid YAML: {cause}") from None
    return entries


def _mention_alias(path: Path, text: str) -> None:
    tokens = yaml.scan(text, yaml.SafeLoader)
    if alias := next((each for each in tokens if isinstance(each, yaml.AliasToken)), None):
        notice(
            f"{path}, line {alias.start_mark.line + 1}: a node would refuse this file, since ROS "
            f"takes no YAML alias; write out *{alias.value}"
        )


def _walk(
    loader: yaml.SafeLoader, tree: yaml.MappingNode, above: tuple[str, ...]
) -> Iterator[_Entry]:
    loader.flatten_mapping(tree)
    for key, branch in tree.value:
        keys = (*above, str(key.value) if isinstance(key, yaml.ScalarNode) else "?")
        if isinstance(branch, yaml.MappingNode) and branch.value:
            yield from _walk(loader, branch, keys)
        elif isinstance(branch, yaml.ScalarNode):
            yield keys, key.start_mark.line + 1, loader.construct_object(branch)
        else:  # no parameter of ours is a list, so what it holds does not matter
            yield keys, key.start_mark.line + 1, [...] if branch.value else None


def _sections(path: Path, entries: list[_Entry]) -> dict[str, dict[str, Any]]:
    is_flat = not any(_HEADING in keys for keys, _, _ in entries)
    sections: dict[str, dict[str, Any]] = {}
    for keys, line, value in entries:
        if _HEADING in keys:
            split = keys.index(_HEADING)
            above, below = keys[:split] or ("**",), keys[split + 1 :]
        elif is_flat and (len(keys) == 1 or belongs_to_ros(keys[0])):
            above, below = ("**",), keys
        elif value is None and keys[-1] not in PARAMETERS:
            continue
        else:
            raise ConfigError(
                f"{path}, line {line}: '{keys[-1]}' is not indented under '{_HEADING}', "
                "which has two underscores and stands under '/**' or a node's name"
            )
        section = sections.setdefault("/" + "/".join(key.strip("/") for key in above), {})
        name = ".".join(below)
        if not name and value is not None:
            raise ConfigError(f"{path}, line {line}: expected 'name: value' under '{_HEADING}'")
        if name in section:
            notice(f"{path}, line {line}: '{name}' is given twice; the later value counts")
        section |= {name: value} if name else {}
    return sections


def _chosen(path: Path, sections: dict[str, dict[str, Any]], node: str | None) -> list[str]:
    full_name = "/" + (node or NODE_NAME).strip("/")
    chosen = [name for name in sections if applies(name, full_name)]
    others = [n for n in sections if n not in chosen and PARAMETERS.keys() & sections[n].keys()]
    if sections and not chosen:
        if node or len(others) != 1 or "*" in others[0]:
            raise ConfigError(
                f"{path}: no section is for {full_name}, only for {', '.join(sections)}; "
                "use '/**', or give the node's full name with --node"
            )
        notice(f"{path}: read as for {others[0]}; a node named {full_name} would ignore it")
        return others
    for name in others if node is None else ():
        notice(f"{path}: the section {name} is not for {full_name}, and is ignored; see --node")
    return chosen


def _near_miss(name: str) -> str | None:
    typed = re.sub(r"[\s.-]", "_", name.strip().lower())
    slips = 1 + (len(typed) >= _LONG_NAME)
    near = (known for known in PARAMETERS if abs(len(known) - len(typed)) <= slips)
    ranked = sorted((_slips(typed, known), known) for known in near)
    return ranked[0][1] if ranked and ranked[0][0] <= slips else None


def _slips(typed: str, known: str) -> int:
    """Letters that are missing, extra, wrong or swapped: the Damerau-Levenshtein distance."""
    costs = [list(range(len(known) + 1))]
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(known, 1):
            cost = min(costs[-1][j] + 1, row[-1] + 1, costs[-1][j - 1] + (letter != other))
            if i > 1 and j > 1 and letter == known[j - 2] and typed[i - 2] == other:
                cost = min(cost, costs[-2][j - 2] + 1)
            row.append(cost)
        costs.append(row)
    return costs[-1][-1]
