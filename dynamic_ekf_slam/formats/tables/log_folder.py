"""The log folder: odometry.csv, features.csv or boxes.csv or both, and the optional truth."""

import unicodedata
from pathlib import Path

import numpy as np

from ...data import Scan
from ...errors import InputError
from ...estimator.drops import Drops
from ...estimator.recording import Recording, in_time_order
from ..files import filling_folder, find_file
from ..notices import lookalike, notice
from .detection_tables import read_boxes, read_features, write_boxes, write_features
from .odometry_table import read_odometry, write_odometry
from .truth_tables import GPS_FILE, TRUTH_FILES, read_truth, write_truth

_INPUT_FILES = _ODOMETRY, _FEATURES, _BOXES = "odometry.csv", "features.csv", "boxes.csv"
LOG_FILES = (*_INPUT_FILES, *TRUTH_FILES, GPS_FILE)


def is_log_folder(path: Path) -> bool:
    return path.is_dir() and any(find_file(path, name) for name in _INPUT_FILES)


def read_log_folder(folder: Path) -> Recording:
    drops = Drops()
    odometry_file, features, boxes = (find_file(folder, name) for name in _INPUT_FILES)
    _mention_misnamed(folder)
    if not odometry_file or not (features or boxes):
        raise InputError(
            f"{folder / (_FEATURES if odometry_file else _ODOMETRY)}: missing; "
            "a log folder needs odometry.csv, and features.csv or boxes.csv"
        )
    odometry = read_odometry(odometry_file, drops)
    scans = {(s.t, s.source): s for s in read_features(features, drops)} if features else {}
    for (t, source), seen in read_boxes(boxes, drops).items() if boxes else ():
        scans.setdefault((t, source), Scan(t, [], [], np.empty((0, 2)), source=source)).boxes = seen
    _mention_alike(folder, {source for _, source in scans})
    times, stamps = [sample.t for sample in odometry], [t for t, _ in scans]
    if stamps and times and (min(stamps) > max(times) or max(stamps) < min(times)):
        notice(
            f"{folder}: the detections have t from {min(stamps):g} to {max(stamps):g} and the "
            f"odometry from {min(times):g} to {max(times):g}; both must be seconds on one clock"
        )
    return Recording(in_time_order(odometry, scans.values()), read_truth(folder), drops=drops)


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
