"""Which of a bag's topics feed which of the node's inputs."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ...errors import InputError
from ...messages.intake import POSITIONS, PRIVATE, TOPIC_TYPES
from ...messages.remedies import WITHOUT_ODOMETRY
from .bag_types import TF_TYPE

_TYPES = TOPIC_TYPES | {"tf": TF_TYPE, "tf_static": TF_TYPE}
_FOUND_BY_TYPE = ("odom", "features")  # most arrays and clouds are something else


def roles_of(
    path: Path, types: Mapping[str, str], chosen: Mapping[str, str], needs_odometry: bool
) -> dict[str, str]:
    """The bag's topic → the node's. What is not chosen is found by its name and type."""
    roles = {}
    for role, names in chosen.items():
        if role not in _TYPES:
            raise InputError(f"{role!r} is not one of the inputs {', '.join(_TYPES)}")
        for name in filter(None, names.split(",")):
            topic = name if name in types else "/" + name
            if types.get(topic) != _TYPES[role]:
                raise InputError(f"{path} has no {_TYPES[role]} on {name}; {_listing(types)}")
            roles[topic] = role
    for role in _TYPES:
        if role not in chosen and role not in PRIVATE and (needs_odometry or role != "odom"):
            found = _candidates(role, types, roles)
            if len(found) > 1 and role in TOPIC_TYPES:
                raise InputError(
                    f"{path} has several candidates for {role}: {', '.join(found)}; "
                    f"choose with --topic {role}=NAME"
                )
            roles |= dict.fromkeys(found, role)
    if needs_odometry and "odom" not in roles.values():
        raise InputError(f"{nothing_found(path, 'odometry', types)}; {WITHOUT_ODOMETRY}")
    lasers = [topic for topic, kind in types.items() if kind == _TYPES["scan"]]
    if len(lasers) == 1 and set(roles.values()) <= {"odom", "tf", "tf_static", *POSITIONS}:
        roles[lasers[0]] = "scan"
    return roles


def nothing_found(path: Path, what: str, types: Mapping[str, str]) -> InputError:
    return InputError(
        f"{path}: found no {what}; {_listing(types)}; choose with --topic INPUT=NAME, "
        f"where INPUT is one of {', '.join(TOPIC_TYPES)}"
    )


def _candidates(role: str, types: Mapping[str, str], roles: Mapping[str, str]) -> list[str]:
    """Among several robots, those of the one whose topics have been settled on so far."""
    # The node's own output is no input, though it may have been recorded.
    free = [
        topic
        for topic, kind in types.items()
        if kind == _TYPES[role] and topic not in roles and "/dynamic_ekf_slam/" not in topic
    ]
    named = [topic for topic in free if topic.rpartition("/")[2] == role]
    found = named or (free if role in _FOUND_BY_TYPE else [])
    if role == "odom":
        nearest = max((_kinship(topic, roles) for topic in found), default=0)
        return [topic for topic in found if _kinship(topic, roles) == nearest]
    ours = [topic for topic in roles if roles[topic] == "odom"]
    others = [topic for topic in types if types[topic] == _TYPES["odom"] and topic not in ours]
    if not _kinship("".join(ours[:1]), ours):  # outside any namespace there is only one robot
        others = []
    found = [topic for topic in found if _kinship(topic, ours) >= _kinship(topic, others)]
    nearest = max((_kinship(topic, roles) for topic in found), default=0)
    return [
        topic
        for topic in found
        if _kinship(topic, roles) == nearest or topic in ("/tf", "/tf_static")
    ]


def _kinship(topic: str, others: Iterable[str]) -> int:
    """The most levels of namespace that it shares with one of the others."""
    spaces = [topic[: at + 1] for at, letter in enumerate(topic) if letter == "/" and at]
    return max((sum(map(other.startswith, spaces)) for other in others), default=0)


def _listing(types: Mapping[str, str]) -> str:
    usable = [f"{topic} ({kind})" for topic, kind in types.items() if kind in TOPIC_TYPES.values()]
    return (
        "its candidates are " + ", ".join(usable) if usable else "it has no topic of a usable type"
    )
