"""The UTIAS MR.CLAM data sets (Leung, Halpern, Barfoot and Liu), from one robot's point of view."""

from itertools import groupby
from pathlib import Path

import numpy as np

from ...data import Odometry, Scan
from ...errors import InputError
from ...estimator.drops import Drops
from ...estimator.recording import Recording, Truth, in_time_order
from ...maths.geometry import Array, as_points
from ..files import data_lines, find_file, numbers
from ..tables.truth_tables import tracks

_ROBOTS = range(1, 6)

# Fitted on set 7, for all five robots. The reported "range" is depth along the
# camera's axis: depth = scale · distance · cos(bearing) + offset.
_DEPTH_SCALE, _DEPTH_OFFSET = 1.02, 0.05


def is_mrclam(path: Path) -> bool:
    return path.is_dir() and bool(_prefixes(path))


def read_mrclam(folder: Path, robot: int | None, sequence: int | None = None) -> Recording:
    """The whole set, or one robot's part as courses hand it out: ds0_Odometry.dat and so on."""
    prefixes = _prefixes(folder)
    if sequence is not None:
        prefixes = [prefix for prefix in prefixes if prefix == f"ds{sequence}_"]
    if len(prefixes) != 1:
        raise InputError(f"{folder}: choose the files of one run, ds0_* with --sequence 0")
    common = own = prefixes[0]
    if not find_file(folder, f"{own}Odometry.dat"):
        if robot not in _ROBOTS:
            raise InputError(
                f"{folder} is an MR.CLAM data set: choose its robot, 1 to 5 (--robot, robot:=)"
            )
        own = f"{common}Robot{robot}_"
    drops = Drops()
    barcodes = _rows(folder, f"{common}Barcodes.dat", 2, drops)
    subjects = {barcode: int(subject) for subject, barcode in barcodes.tolist()}
    scans = _scans(_rows(folder, f"{own}Measurement.dat", 4, drops), subjects, robot or 0, drops)
    speeds = _rows(folder, f"{own}Odometry.dat", 3, drops)
    if not len(speeds):
        raise InputError(f"{folder / f'{own}Odometry.dat'}: there are no rows")
    events = in_time_order(_integrated(speeds, scans), scans)
    return Recording(events, _truth(folder, common, own), drops=drops)


def _prefixes(folder: Path) -> list[str]:
    names = sorted(path.name.lower() for path in folder.iterdir())
    return [
        n.removesuffix("barcodes.dat") for n in names if n.endswith("barcodes.dat") and n[0] != "."
    ]


def _rows(folder: Path, name: str, width: int, drops: Drops) -> Array:
    """The file's finite rows, in the order of their first column."""
    if not (path := find_file(folder, name)):
        raise InputError(f"{folder / name}: missing")
    rows = np.array([numbers(path, line, words, width) for line, words in data_lines(path)])
    rows = rows.reshape(-1, width)
    finite = (abs(rows) < 1e100).all(axis=1)
    drops.add("non_finite", f"{path} holds NaN or infinity", (~finite).sum())
    return rows[finite][np.argsort(rows[finite, 0], kind="stable")]


def _integrated(speeds: Array, scans: list[Scan]) -> list[Odometry]:
    """Each speed holds until the next stamp. The robot stands for scans outside its odometry."""
    speeds = speeds[np.append(np.diff(speeds[:, 0]) > 0, True)]
    speeds[-1, 1:] = 0.0
    if scans and scans[0].t < speeds[0, 0] + 0.5:
        speeds = np.vstack([[min(scans[0].t, speeds[0, 0]) - 0.5, 0, 0], speeds])
    if scans and scans[-1].t > speeds[-1, 0]:
        speeds = np.vstack([speeds, [scans[-1].t, 0, 0]])
    times, forward, turning = speeds.T
    dt = np.diff(times)
    turns = turning[:-1] * dt
    yaws = np.append(0.0, np.cumsum(turns))
    steps = forward[:-1] * dt * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (yaws[:-1] + turns / 2))
    path = np.append(0.0, np.cumsum(steps))
    columns = (times, path.real, path.imag, np.angle(np.exp(1j * yaws)))
    return [Odometry(t, x, y, yaw) for t, x, y, yaw in np.column_stack(columns).tolist()]


def _scans(rows: Array, subjects: dict[float, int], robot: int, drops: Drops) -> list[Scan]:
    known = np.array([subjects.get(code, robot) != robot for code in rows[:, 1]], dtype=bool)
    drops.add("unknown_barcode", "a barcode is in no table, or the robot's own", (~known).sum())
    times, barcodes, depths, bearings = rows[known].T
    distances = (depths - _DEPTH_OFFSET) / (_DEPTH_SCALE * np.cos(bearings))
    positions = as_points(distances * np.exp(1j * bearings))
    scans = []
    for t, group in groupby(range(len(times)), key=times.tolist().__getitem__):
        index = sorted(group, key=lambda row: subjects[barcodes[row]] in _ROBOTS)
        seen = [subjects[barcodes[row]] for row in index]
        object_ids = [str(subject) if subject in _ROBOTS else "" for subject in seen]
        feature_ids = ["0" if subject in _ROBOTS else str(subject) for subject in seen]
        scans.append(Scan(t, object_ids, feature_ids, positions[index]))
    return scans


def _truth(folder: Path, common: str, own: str) -> Truth:
    truth, ignored = Truth(own_frame=True), Drops()
    if find_file(folder, name := f"{common}Landmark_Groundtruth.dat"):
        truth.landmarks = {str(int(row[0])): row[1:3] for row in _rows(folder, name, 5, ignored)}
    if find_file(folder, name := f"{own}Groundtruth.dat"):
        rows = _rows(folder, name, 4, ignored)
        truth.ego = tracks([""] * len(rows), rows).get("")
    for subject in _ROBOTS:
        other = f"{common}Robot{subject}_"
        if other != own and find_file(folder, name := f"{other}Groundtruth.dat"):
            rows = _rows(folder, name, 4, ignored)
            truth.objects |= tracks([str(subject)] * len(rows), rows)
            truth.object_features |= tracks([(str(subject), "0")] * len(rows), rows[:, :3])
    return truth
