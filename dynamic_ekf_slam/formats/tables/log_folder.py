"""The log folder: odometry.csv, features.csv, boxes.csv, positions.csv, and the optional truth."""

import unicodedata
from pathlib import Path

import numpy as np

from ...data import Scan
from ...errors import InputError
from ...estimator.drops import Drops
from ...estimator.recording import Recording, in_time_order
from ...messages.remedies import WITHOUT_ODOMETRY
from ..files import filling_folder, find_file
from ..notices import lookalike, notice
from .detection_tables import read_boxes, read_features, write_boxes, write_features
from .odometry_table import read_odometry, write_odometry
from .position_table import read_positions
from .truth_tables import GPS_FILE, TRUTH_FILES, read_truth, write_truth

_ODOMETRY, _FEATURES, _BOXES, _POSITIONS = (
    "odometry.csv",
    "features.csv",
    "boxes.csv",
    "positions.csv",
)
_INPUT_FILES = _ODOMETRY, _FEATURES, _BOXES, _POSITIONS
LOG_FILES = (*_INPUT_FILES, *TRUTH_FILES, GPS_FILE)


def is_log_folder(path: Path) -> bool:
    return path.is_dir() and any(find_file(path, name) for name in _INPUT_FILES)


def read_log_folder(folder: Path, needs_odometry: bool = True) -> Recording:
    drops = Drops()
    odometry_file, features, boxes, outside = (find_file(folder, name) for name in _INPUT_FILES)
    _mention_misnamed(folder)
    if needs_odometry and not odometry_file:
        raise InputError(f"{folder / _ODOMETRY}: missing; {WITHOUT_ODOMETRY}")
    if not (features or boxes or outside):
        raise InputError(
            f"{folder / _FEATURES}: missing; a log folder needs features.csv, boxes.csv "
            "or positions.csv"
        )
    odometry = read_odometry(odometry_file, drops) if odometry_file else []
    positions = read_positions(outside, drops) if outside else []
    scans = {(s.t, s.source): s for s in read_features(features, drops)} if features else {}
    for (t, source), seen in read_boxes(boxes, drops).items() if boxes else ():
        scans.setdefault((t, source), Scan(t, [], [], np.empty((0, 2)), source=source)).boxes = seen
    _mention_alike(folder, {source for _, source in scans})
    times, stamps = (
        [sample.t for sample in odometry],
        [each.t for each in (*scans.values(), *positions)],
    )
    if stamps and times and (min(stamps) > max(times) or max(stamps) < min(times)):
        notice(
            f"{folder}: the detections have t from {min(stamps):g} to {max(stamps):g} and the "
            f"odometry from {min(times):g} to {max(times):g}; both must be seconds on one clock"
        )
    return Recording(
        in_time_order(odometry, [*positions, *scans.values()]), read_truth(folder), drops=drops
    )


def write_log_folder(folder: Path, recording: Recording) -> None:
    """Optional columns, and boxes.csv, are written only where there is something to put in them."""
    scans = recording.scans
    with filling_folder(folder, LOG_FILES) as scratch:
        write_odometry(scratch / _ODOMETRY, recording.odometry)
        write_features(scratch / _FEATURES, scans)
        if any(scan.boxes for scan in scans):
            write_boxes(scratch / _BOXES, scans)
        write_truth(scratch, recording.truth)


def _mention_alike(folder: Path, sources: set[str]) -> None:
    """A slip in a source's name would quietly make another sensor of it."""
    first: dict[str, str] = {}
    for source in sorted(sources):
        letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", source).casefold()))
        if (other := first.setdefault(letters, source)) != source:
            notice(f"{folder}: the sources {other!r} and {source!r} are taken as two sensors")
            return


def _mention_misnamed(folder: Path) -> None:
    absent = [name for name in LOG_FILES if not find_file(folder, name)]
    for path in sorted(folder.iterdir()):
        if path.name.lower() not in LOG_FILES and path.is_file():
            same_stem = (name for name in absent if name.split(".")[0] == path.stem.lower())
            if meant := next(same_stem, None) or lookalike(path.name, absent):
                notice(f"{path} is not read; did you mean {meant}?")
