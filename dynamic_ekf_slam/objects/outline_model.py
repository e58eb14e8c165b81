"""What a lidar's boxes measure of the tracks, and how they join those of a detector.

Such a box is only as much of a thing as has been seen, and says by which `Outline` it is known. A
detector's box is of the whole. So once a detector has seen a track, its size and its class count,
and the lidar's box lies at an `arm` from its centre.
"""

import cmath

import numpy as np

from ..calibration.kinds import WALKER, kind_of
from ..config import Config
from ..maths.geometry import Array, Pose, as_complex, as_points, wrap
from ..step_input import Observation, ScanMatches
from . import imm
from .detections import Detections, boxes_in
from .modes import MOVES
from .track_management import PROVEN, SURE
from .track_table import Tracks

_FIRST_SPEED = 0.35  # m/s, the doubt of the velocity that an outline comes with
_TURNED = 0.6  # rad by which a box may differ from its track's heading, and be of the same side
_ARM_GAIN = 0.2
_LIVE, _COASTING = 0.35, 0.15  # s unseen: until an outline is replaced, and a track is checked
_BESIDE, _DEPTH = 0.6, 0.2  # m between the two boxes of one thing; and its share of the range
_SAME_SPEED = 2.0  # m/s


def update(tracks: Tracks, scan: Observation, robot: Pose, config: Config) -> None:
    """With the scan's boxes, of which the new ones start tracks."""
    outlines = [box.outline for box in scan.boxes if box.outline]
    numbers, shifts, velocities = map(np.array, zip(*outlines, strict=True))
    seen, turn = boxes_in(scan, scan.boxes, robot), cmath.rect(1.0, robot[2])
    rows = rows_of(tracks, numbers)
    if len(known := np.flatnonzero(rows >= 0)):
        _correct(tracks, rows[known], seen.take(known), turn * shifts[known], scan.t, config)
    if len(new := np.flatnonzero(rows < 0)):
        rows[new] = _start(tracks, seen.take(new), turn * velocities[new], scan.t, config)
    tracks.outline[rows], tracks.outlined[rows], tracks.seen[rows] = numbers, scan.t, scan.t
    tracks.odds[rows], tracks.visible[rows] = SURE, 1.0


def rows_of(tracks: Tracks, numbers: Array) -> Array:
    """Of the tracks with these outlines, or −1."""
    rows = {number: row for row, number in enumerate((tracks.outline * tracks.is_alive).tolist())}
    return np.array([rows.get(number, -1) for number in numbers.tolist()], int)


def refuted(tracks: Tracks, t: float, robot: Pose, matches: ScanMatches) -> Array:
    """The rows of the tracks that the lidar has let go, or that coast into a wall or into nothing.

    It need not see all that a detector does, so of a detector's it is asked only about walkers.
    """
    is_own = (tracks.outline > 0) & (tracks.detected < t - _LIVE) & ~tracks.has_id
    gone = is_own & ~np.isin(tracks.outline, matches.outlines) & (tracks.seen < t)
    is_asked = (is_own | ((tracks.kind == WALKER) & ~tracks.has_id)) & (tracks.seen < t - _COASTING)
    if matches.refutes and len(rows := np.flatnonzero(is_asked & tracks.is_alive)):
        places = as_complex(tracks.mixture(rows).mean()[:, :2]) - complex(robot[0], robot[1])
        gone[rows] |= matches.refutes(places * cmath.rect(1.0, -robot[2]))
    return np.flatnonzero(gone)


def is_outlined(tracks: Tracks, t: float) -> Array:
    return (tracks.outlined > t - _LIVE) & tracks.is_alive


def _correct(
    tracks: Tracks, rows: Array, seen: Detections, shifts: Array, t: float, config: Config
) -> None:
    is_own = tracks.detected[rows] == -np.inf
    tracks.means[rows, :, :2] += as_points(shifts * is_own)[:, None]
    _describe(tracks, rows[is_own], seen.take(np.flatnonzero(is_own)), config)
    mixture = tracks.mixture(rows)
    if not is_own.all():
        mean = mixture.mean()
        back, has_arm = np.exp(-1j * mean[:, 4]), ~is_own & (tracks.kind[rows] != WALKER)
        arms = tracks.arm[rows] + shifts * back
        # The detector says where the centre is, so the arm gives way to it.
        gains = _ARM_GAIN * (tracks.detected[rows] >= tracks.outlined[rows])
        arms += gains * ((seen.places - as_complex(mean[:, :2])) * back - arms)
        tracks.arm[rows] = arms * has_arm
    if (is_headed := is_own & tracks.has_heading[rows]).any():
        yaws = mixture.mean()[:, 4]
        yaws += wrap(seen.yaws - yaws) * is_headed
        mixture = imm.with_yaws(mixture, yaws, np.where(is_headed, seen.yaw_noise, 1e12))
    never = np.zeros(len(rows))
    tracks.put(rows, imm.with_places(mixture, seen.places, tracks.arm[rows], seen.noise, never)[0])
    elapsed = t - tracks.seen[rows]
    if tracks.has_heading[rows].any():
        tracks.note_travel(rows, elapsed)
    tracks.hits[rows] += elapsed > 0


def _describe(tracks: Tracks, rows: Array, seen: Detections, config: Config) -> None:
    """Tracks that only a lidar has seen take the size, the heading and the class of its box."""
    tracks.size[rows], is_headed = seen.sizes, seen.yaw_noise < np.inf
    kinds = list(map(kind_of, seen.classes.tolist(), seen.sizes[:, :2].max(axis=1).tolist()))
    if (differs := (tracks.class_id[rows] != seen.classes) | (tracks.kind[rows] != kinds)).any():
        tracks.classify(rows[differs], seen.classes[differs].tolist(), config)
    if not (is_headed.any() or tracks.has_heading[rows].any()):
        return
    off = wrap(seen.yaws - tracks.mixture(rows).mean()[:, 4])
    if (is_turned := is_headed & ((abs(off) > _TURNED) | ~tracks.has_heading[rows])).any():
        tracks.means[rows[is_turned], :, 4] += off[is_turned, None]
    tracks.set_heading(rows[is_headed], True, 0.1)
    tracks.set_heading(rows[~is_headed], False)


def _start(tracks: Tracks, seen: Detections, velocities: Array, t: float, config: Config) -> Array:
    """The front end has followed each for a while, so it is sure, and its velocity is known."""
    noise, is_headed = np.zeros((len(velocities), 3, 3)), seen.yaw_noise < np.inf
    noise[:, :2, :2], noise[:, 2, 2] = seen.noise, np.where(is_headed, seen.yaw_noise, 0.0)
    poses, classes = np.column_stack([as_points(seen.places), seen.yaws]), seen.classes.tolist()
    given = {"is_boxed": True, "size": seen.sizes, "has_heading": is_headed, "hits": PROVEN}
    rows = tracks.start(t, poses, noise, classes, config, **given)
    tracks.means[rows, :, 2:4] = as_points(velocities)[:, None] * MOVES[:, None]
    tracks.covariances[rows, :, 2:4, 2:4] = _FIRST_SPEED**2 * MOVES[:, None, None] * np.eye(2)
    weights = tracks.weights[rows] * np.where(MOVES, 1.0, 0.05)
    tracks.weights[rows] = weights / weights.sum(axis=1, keepdims=True)
    return rows


def join(tracks: Tracks, t: float, robot: Pose) -> None:
    """A track with an outline takes over one without, if the two are of one thing.

    The other is a detector's, or is what a lidar had followed until it was hidden.
    """
    is_live = is_outlined(tracks, t)
    guests = np.flatnonzero(~is_live & tracks.is_alive & tracks.is_boxed)
    if not (len(hosts := np.flatnonzero(is_live)) and len(guests)):
        return
    mean = tracks.mixture().mean()
    costs = _costs(tracks, mean, hosts, guests, complex(robot[0], robot[1]))
    # Two that a detector saw at once are two, and so are two that have long been followed.
    is_detected, is_new = tracks.detected[guests] > -np.inf, tracks.born[hosts, None] == t
    is_missed = (tracks.detected[hosts, None] < tracks.born[guests]) & ~tracks.has_id[hosts, None]
    costs[~np.where(is_detected, is_missed, is_new)] = np.inf
    while costs.min() < 1:
        down, across = np.unravel_index(costs.argmin(), costs.shape)
        _absorb(tracks, mean, hosts[down], guests[across])
        costs[down] = costs[:, across] = np.inf


def _costs(tracks: Tracks, mean: Array, hosts: Array, guests: Array, robot: complex) -> Array:
    """(hosts, guests), below 1 where the two boxes all but overlap and move alike."""
    places, velocities = as_complex(mean[:, :2]), as_complex(mean[:, 2:4])
    gaps, beams = places[guests] - places[hosts, None], places[hosts, None] - robot + 1e-9
    excess = gaps
    for rows in (guests[None], hosts[:, None]):
        axes, half = (
            np.exp(1j * mean[rows, 4]),
            0.5 * tracks.size[rows, :2] * tracks.has_heading[rows, None],
        )
        own = as_points(np.ascontiguousarray(excess / axes))
        excess = as_complex(own - own.clip(-half, half)) * axes
    excess *= abs(beams) / beams
    costs = np.hypot(excess.real / (_BESIDE + _DEPTH * abs(beams)), excess.imag / _BESIDE)
    is_known = tracks.hits[guests] > 2 * PROVEN
    apart = is_known & (abs(velocities[guests] - velocities[hosts, None]) > _SAME_SPEED)
    return np.where(apart, np.inf, costs + 0.01 * abs(gaps))


def _absorb(tracks: Tracks, mean: Array, host: int, guest: int) -> None:
    if tracks.detected[guest] > tracks.detected[host]:
        shift = mean[guest, :2] - mean[host, :2]
        if tracks.has_heading[guest]:
            tracks.set_heading(np.array([host]), True, 0.1)
            tracks.means[host, :, 4] += mean[guest, 4] - mean[host, 4]
        if tracks.kind[guest] != WALKER and tracks.detected[host] == -np.inf:
            tracks.means[host, :, :2] += shift
            yaw = mean[guest if tracks.has_heading[guest] else host, 4]
            tracks.arm[host] = -complex(*shift) * cmath.rect(1.0, -yaw)
        for column in (
            tracks.size,
            tracks.class_id,
            tracks.kind,
            tracks.noise,
            tracks.is_noise_given,
            tracks.detected,
        ):
            column[host] = column[guest]
        tracks.detectors[host] |= tracks.detectors[guest]
    is_older = tracks.born[guest] < tracks.born[host] or not tracks.name[host]
    if tracks.name[guest] and (tracks.has_id[guest] or is_older):
        tracks.name[host], tracks.has_id[host] = tracks.name[guest], tracks.has_id[guest]
        tracks.born[host] = tracks.born[guest]
    tracks.give_up([guest])
