"""What a box measures of an object that has a size.

Detectors flip boxes and swap their sides. A box that is cut at the edge of the view, or is of one
part of a lorry, shows only one end, and its centre is not the object's.
"""

import math
from typing import NamedTuple

import numpy as np

from ..calibration.kinds import SMALLEST_CAR, VEHICLE
from ..maths.geometry import Array, as_complex, wrap
from .detections import Detections
from .track_table import Tracks

_SQUARE = 0.3  # of a box's length; sides that differ by less may swap unnoticed
_PARTIAL = 0.2  # of a side, and m; a box that differs from it by both is of a part, or of more
_JITTER = 0.015  # of a box's diagonal: a detector's rare small jumps, which its noise leaves out
_END_NOISE = 0.15  # of that difference
_SIZE_MEMORY = 50  # boxes
_GROWTH, _SHRINKAGE = 0.15, 0.005  # for each box that is of more, and of a part
_SIZE_SPREAD, _HEADING_SPREAD = 0.25, 0.35  # of the logarithm of a diagonal, and rad
_UNLIKE = 0.03  # the odds that remain of a pairing whose size, heading or class is all wrong
_HEADING_MEMORY = 20  # boxes, so that a wrong start is outvoted within seconds
_HEADLESS = 5  # boxes running without a heading, after which the object has none


class Aligned(NamedTuple):
    """Boxes, each as the whole of its track."""

    found: Detections
    quarters: Array  # by which each was turned
    ends: Array  # (k, 2): for each side, ±1 if only that end was taken, or 0


def lengthwise(boxes: Detections) -> Detections:
    """A box far wider than long, and of a vehicle's size, has had its sides swapped."""
    length, width, _ = boxes.sizes.T
    swapped = (width > SMALLEST_CAR) & (length < (1 - _SQUARE) * width) & (boxes.yaw_noise < np.inf)
    return _turned(boxes, swapped.astype(int))


def _turned(boxes: Detections, quarters: Array) -> Detections:
    sizes = np.where(quarters[:, None] % 2, boxes.sizes[:, [1, 0, 2]], boxes.sizes)
    return boxes._replace(sizes=sizes, yaws=boxes.yaws - quarters * (math.pi / 2))


def aligned(tracks: Tracks, rows: Array, mean: Array, boxes: Detections) -> Aligned:
    """Each box against the track in its row. `mean` (k, 6) are those tracks'."""
    size, (length, width, _) = tracks.size[rows, :2], boxes.sizes.T
    is_headed = tracks.has_heading[rows] & (boxes.yaw_noise < np.inf)
    off = wrap(boxes.yaws - mean[:, 4])
    may_swap = ((size[:, 0] - size[:, 1]) * (length - width) < 0) | (
        abs(length - width) < _SQUARE * np.maximum(length, width)
    )
    may_swap &= (tracks.kind[rows] == VEHICLE) | (length != width)
    quarters = np.where(may_swap, np.rint(off / (math.pi / 2)), 2 * np.rint(off / math.pi))
    quarters = quarters.astype(int) * is_headed
    boxes = _turned(boxes._replace(yaws=mean[:, 4] + off), quarters)

    axis, lacking = np.exp(1j * mean[:, 4]), size - boxes.sizes[:, :2]
    is_partial = abs(lacking) > _PARTIAL * np.maximum(size, 1.0)
    offsets = ((boxes.places - as_complex(mean[:, :2])) / axis).view(float).reshape(-1, 2)
    ends = np.where(offsets * lacking < 0, -1.0, 1.0) * is_partial * is_headed[:, None]
    # Without a heading the end is not known, so the centre may be off either way.
    doubt = ((lacking * is_partial) ** 2).sum(axis=1) * np.where(is_headed, _END_NOISE, 0.4) ** 2
    doubt += (_JITTER * tracks.diagonals[rows]) ** 2
    found = boxes._replace(
        places=boxes.places - 0.5 * axis * as_complex(ends * lacking),
        noise=boxes.noise + doubt[:, None, None] * np.eye(2),
    )
    return Aligned(found, quarters, ends)


def likeness(tracks: Tracks, rows: Array, mean: Array, boxes: Detections) -> Array:
    """A factor on the odds of each such pair. A fit adds nothing: new things look alike too."""
    sizes = np.log((np.hypot(*boxes.sizes[:, :2].T) + 0.1) / (tracks.diagonals[rows] + 0.1))
    turns = wrap(4 * (boxes.yaws - mean[:, 4])) / 4
    turns *= tracks.has_heading[rows] & (boxes.yaw_noise < np.inf)
    odds = _UNLIKE + np.exp(-0.5 * np.square([sizes / _SIZE_SPREAD, turns / _HEADING_SPREAD]))
    known = tracks.class_id[rows]
    differs = (known != boxes.classes) & (known != "") & (boxes.classes != "")
    return odds[0] * odds[1] * np.where(differs, _UNLIKE, 1.0)


def note_boxes(tracks: Tracks, rows: Array, boxes: Aligned) -> None:
    """Average the sizes, and turn a track round once most boxes point the other way."""
    change = boxes.found.sizes - tracks.size[rows]
    gains = np.repeat(1 / np.minimum(tracks.hits[rows, None] + 1, _SIZE_MEMORY), 3, axis=1)
    of_parts = np.where(change[:, :2] > 0, np.maximum(gains[:, :2], _GROWTH), _SHRINKAGE)
    gains[:, :2] = np.where(boxes.ends, of_parts, gains[:, :2])
    # A height of zero is one that was not measured.
    gains[:, 2] = np.where(tracks.size[rows, 2], gains[:, 2], 1.0) * (boxes.found.sizes[:, 2] > 0)
    tracks.size[rows] += gains * change
    if (shifts := as_complex(-0.5 * boxes.ends * (gains * change)[:, :2])).any():
        tracks.shift_frames(rows, shifts)  # the end that was seen stays where it is

    is_headed = boxes.found.yaw_noise < np.inf
    tracks.headless[rows] = (tracks.headless[rows] + 1) * ~is_headed
    tracks.set_heading(rows[tracks.headless[rows] >= _HEADLESS], False)
    votes = tracks.heading_votes[rows] + np.where(boxes.quarters % 4 == 2, -1, 1)
    tracks.heading_votes[rows] = np.where(votes < -1, 2, np.minimum(votes, _HEADING_MEMORY))
    if len(flipped := rows[votes < -1]):
        tracks.means[flipped, :, 4] += math.pi
        tracks.origin[flipped] *= -1
        tracks.arm[flipped] *= -1
        tracks.points.place[np.isin(tracks.points.track, flipped)] *= -1


def covers(tracks: Tracks, rows: Array, mean: Array, places: Array) -> Array:
    """(rows, places): whether each place lies in each of these tracks' boxes."""
    offsets = (places - as_complex(mean[rows, :2])[:, None]) * np.exp(-1j * mean[rows, 4:5])
    half = 0.5 * tracks.size[rows, :2]
    half = np.where(tracks.has_heading[rows, None], half, half.min(axis=1, keepdims=True))
    return (abs(offsets.real) < half[:, :1]) & (abs(offsets.imag) < half[:, 1:])
