"""Reads a scan's ids as the parameter `ids` says, and sets apart the rows that need association."""

from collections import Counter
from numbers import Integral

from ..config import Config
from ..data import PointKey, Scan
from ..estimator.drops import Drops
from ..maps.naming import FACING
from ..step_input import KINDS, LANDMARK, OBJECT, CheckedBox, Observation, Unassociated

_WHOLE = "0"  # the feature id of an object that is one point


def name_usual_rows(copy: Observation, scan: Scan, config: Config) -> bool:
    """The quick way, for landmarks that all lack an id, or for rows that all have one of their own.

    Landmarks must come first.
    """
    if scan.kinds is not None or scan.class_ids is not None or config.ids == "class":
        return False
    objects, features = list(scan.object_ids), list(scan.feature_ids)
    try:
        static, text = objects.count(""), "".join(objects) + "".join(features)
        ids, keys = features[:static], list(zip(objects[static:], features[static:], strict=True))
        short = (
            len(text) <= config.max_id_length
            or max(map(len, objects + features)) <= config.max_id_length
        )
    except TypeError:
        return False
    if not short or FACING in text:
        return False
    if static == len(objects) and (config.ids == "ignore" or (config.ids == "auto" and not text)):
        copy.unassociated = [Unassociated(LANDMARK)] * static
        return True
    unique = len({*ids, *keys}) == len(features)
    if config.ids == "ignore" or not unique or "" in features or "" in objects[static:]:
        return False
    copy.landmark_ids, copy.point_keys = ids, keys
    return True


def named_rows(
    copy: Observation, rows: list[int], scan: Scan, config: Config, drops: Drops, what: str
) -> Observation:
    """These rows, each with a name or among the unassociated ones."""
    names: dict[int, str | PointKey | Unassociated] = {}
    classes = dict(copy.classes)
    for row in rows:
        kind = "" if scan.kinds is None else scan.kinds[row]
        class_id = _text("" if scan.class_ids is None else scan.class_ids[row], config) or ""
        owner, feature = _text(scan.object_ids[row], config), _text(scan.feature_ids[row], config)
        if owner is None or feature is None:
            drops.add_and_warn("bad_id", f"{what} has an id that is too long or not text")
            continue
        if kind not in (*KINDS, "", None):
            detail = f"{what} has the kind {str(kind)[:40]!r}, not one of {', '.join(KINDS)}"
            drops.add_and_warn("bad_kind", detail)
            continue
        name = _name(owner, feature, kind, class_id or classes.get(owner, ""), config)
        if isinstance(name, Unassociated) and config.ids == "required":
            drops.add("bad_id", f"{what} has a detection without an id")
            continue
        if isinstance(name, tuple) and not isinstance(name, Unassociated) and class_id:
            classes[name[0]] = class_id
        names[row] = name

    counts, used = Counter(names.values()), set()
    ids: dict[int, str] = {}
    keys: dict[int, PointKey] = {}
    unassociated: dict[int, Unassociated] = {}
    for row, name in names.items():
        if isinstance(name, Unassociated):
            unassociated[row] = name
        elif isinstance(name, str):
            if counts[name] == 1:
                ids[row] = name
            else:
                unassociated[row] = Unassociated(LANDMARK, name)
        elif name in used:
            drops.add("repeated_id", f"{what} has the id {name[1]!r} twice")
        else:
            keys[row] = name
            used.add(name)
    copy.classes = classes
    return copy.of_rows(
        [*ids, *keys, *unassociated],
        [*ids.values()],
        [*keys.values()],
        [*unassociated.values()],
        (),
    )


def named_boxes(
    boxes: list[CheckedBox], config: Config, drops: Drops, what: str
) -> list[CheckedBox]:
    """An id that several boxes carry is no id."""
    kept = []
    for box in boxes:
        name = _text(box.object_id, config)
        if name is None or (not name and config.ids == "required"):
            drops.add("bad_id", f"{what} has a box whose id is empty, too long or not text")
        else:
            box.object_id = {"class": box.class_id, "ignore": ""}.get(config.ids, name)
            kept.append(box)
    counts = Counter(box.object_id for box in kept)
    for box in kept:
        if counts[box.object_id] > 1:
            box.object_id = ""
    return kept


def _name(
    owner: str, feature: str, kind: str, class_id: str, config: Config
) -> str | PointKey | Unassociated:
    kind = kind or (OBJECT if owner else LANDMARK)
    if config.ids == "ignore":
        return Unassociated(kind, "", class_id)
    if config.ids == "class" and kind == OBJECT:
        owner = class_id
    elif config.ids == "class":
        feature = class_id
    if kind == LANDMARK:
        return feature or Unassociated(kind, "", class_id)
    if kind != OBJECT:  # an id does not say whether it moves
        return Unassociated(kind, "", class_id, feature)
    if owner:
        return (owner, feature) if feature else Unassociated(kind, owner, class_id)
    return (feature, _WHOLE) if feature else Unassociated(kind, "", class_id)


def _text(name: object, config: Config) -> str | None:
    """A whole number serves as an id, and None as the lack of one."""
    if name is None or isinstance(name, Integral):
        return "" if name is None else str(name)
    usable = isinstance(name, str) and len(name) <= config.max_id_length and FACING not in name
    return str(name) if usable else None
