"""The update of the tracks with the detections that have been paired with them."""

import cmath

import numpy as np

from ..association.pairing import NOTHING
from ..calibration.sensors import Sensor
from ..config import Config
from ..estimator.drops import Drops
from ..maths.geometry import Array, Pose, as_complex, compose, inverse
from ..step_input import Observation
from . import box_model, imm, noise_evidence, point_model, track_management
from .detections import WILD, Detections, Measurements
from .detector import Detector
from .identification import Identified, IdentifiedPoints
from .local_frame import LocalFrame
from .track_management import PROVEN
from .track_table import Tracks

_MISFITS_TO_RESTART = 3  # scans running; fewer happen in a hard manoeuvre
_WRONG = 0.01  # the probability of being right below which a detection counts as an outlier
_YAW_GATE = 4.0  # χ² beyond which a heading's noise grows in proportion
_GAP_MEMORY = 5  # sightings


class Correction:
    """It first reduces the detections to `measurements`: the points', and then the boxes'."""

    def __init__(
        self,
        tracks: Tracks,
        scan: Observation,
        points: IdentifiedPoints | None,
        boxes: Identified | None,
        config: Config,
    ) -> None:
        self._tracks, self._scan, self._config = tracks, scan, config
        self._found = points, boxes
        self._measured: list[Measurements | None] = [None, None]
        self.misfit, self.freedom = 0.0, 0
        self.rejected: list[tuple[float, ...]] = []
        mean = tracks.mixture().mean()
        if points and len(rows := points.paired):
            self._measured[0], self._offsets, self._fits = point_model.fitted(
                tracks, points.columns[rows], points.seen.take(rows), mean, config.reject_outliers
            )
        if boxes and len(rows := boxes.paired):
            own, seen = boxes.columns[rows], boxes.seen.take(rows)
            unheaded = ~tracks.has_heading[own] & (seen.yaw_noise < np.inf)
            tracks.means[own[unheaded], :, 4] = mean[own[unheaded], 4:5] = seen.yaws[unheaded, None]
            tracks.set_heading(own[unheaded], True, 1.0)
            self._aligned = box_model.aligned(tracks, own, mean[own], seen)
            self._measured[1] = Measurements(own, np.zeros(len(own), complex), self._aligned.found)

    @property
    def measurements(self) -> list[Measurements]:
        return [each for each in self._measured if each]

    def carry(self, before: Pose, after: Pose) -> None:
        """The robot's pose has been corrected, and the detections go with it."""
        x, y, yaw = compose(after, inverse(before))
        found = [each.seen for each in self._found if each]
        for each in found + [each.found for each in self.measurements]:
            each.places[:] = complex(x, y) + cmath.rect(1.0, yaw) * each.places
            each.yaws[:] += yaw

    def teach(self, sensor: Sensor) -> None:
        (points, boxes), scan, tracks = self._found, self._scan, self._tracks
        if points and self._measured[0] and scan.stated is not None:
            rows = points.paired
            seen, stated = points.seen.take(rows), scan.stated[points.rows[rows]]
            noise_evidence.note_points(sensor, tracks, points.columns[rows], seen, stated)
        if boxes and (measured := self._measured[1]):
            given = [scan.boxes[row] for row in boxes.paired.tolist()]
            noise_evidence.note_boxes(sensor, tracks, measured.tracks, measured.found, given)

    def apply(self, detectors: tuple[Detector, Detector], frame: LocalFrame, drops: Drops) -> None:
        """Detections of a track that is started anew become unpaired again."""
        (points, boxes), tracks, scan = self._found, self._tracks, self._scan
        sensor, yaw = frame.place(scan.origin), frame.robot[2]
        if (measured := self._measured[0]) and scan.persistence > 1:
            # Errors that persist with the correlation ρ look like a random walk of the object.
            rho = (scan.persistence - 1) / (scan.persistence + 1)
            walk = 2 * rho * (1 - rho) * measured.found.noise
            tracks.covariances[measured.tracks, :, :2, :2] += walk[:, None]
        right = np.ones(len(tracks))
        for found, measured, detector in zip(self._found, self._measured, detectors, strict=True):
            hit, seen, densities = self._by_place(found, found is points)
            if detector.is_in_use:
                track_management.weigh(tracks, detector, yaw, sensor, hit, seen, densities)
            if measured:
                otherwise = np.zeros(len(tracks))
                if seen:
                    otherwise[hit] = detector.otherwise(seen) * (tracks.counts[hit] <= 1)
                right[measured.tracks] = self._update(measured, otherwise[measured.tracks])
        if points and self._measured[0]:
            self._note_points(points, right, detectors[0])
        if boxes and (measured := self._measured[1]):
            if (fits := np.flatnonzero(right[measured.tracks] > 0.5)).size:
                whole, *others = self._aligned
                own = box_model.Aligned(whole.take(fits), *(each[fits] for each in others))
                box_model.note_boxes(tracks, measured.tracks[fits], own)
            wrong = boxes.paired[right[measured.tracks] < _WRONG].tolist()
            self.rejected += [scan.boxes[row].pose[:2] for row in wrong]
        drops.add("outlier", "a detection disagrees with the others", len(self.rejected))
        if self.measurements:
            self._note_sightings(right, drops)

    def _by_place(
        self, found: Identified | None, are_points: bool
    ) -> tuple[Array, Detections | None, Array]:
        """The tracks that were paired without an id, each with one detection and its density."""
        if not found or not len(rows := found.paired[found.owners[found.paired] == ""]):
            return np.empty(0, int), None, np.empty(0)
        hit = found.columns[rows]
        if are_points:
            rows = rows[np.argsort(-found.densities[rows], kind="stable")]
            hit, first = np.unique(
                self._tracks.points.track[found.columns[rows]], return_index=True
            )
            rows = rows[first]
        # Those of a landmark were paired there, which the track does not doubt.
        densities = found.densities[rows]
        return hit, found.seen.take(rows), np.where(densities > 0, densities, np.inf)

    def _update(self, measured: Measurements, otherwise: Array) -> Array:
        tracks, (rows, arms, seen, counts) = self._tracks, measured
        mixture = tracks.mixture(rows)
        weights, mean = mixture.weights, mixture.mean()
        doubts = (weights[:, None] @ mixture.covariances.diagonal(0, 2, 3))[:, 0]
        if self._config.reject_outliers:
            residuals = seen.places - as_complex(mean[:, :2]) - arms * np.exp(1j * mean[:, 4])
            wild = WILD**counts * seen.wild_density(residuals, doubts[:, :2].mean(axis=1))
            is_proven = tracks.hits[rows] >= PROVEN
            otherwise = otherwise * is_proven + wild * (is_proven | tracks.has_id[rows])
        else:
            otherwise = 0 * otherwise
        if (is_headed := seen.yaw_noise < np.inf).any():
            yaws = np.where(is_headed, seen.yaws, mean[:, 4])
            noise = np.minimum(seen.yaw_noise, 1e12)
            noise = np.maximum(noise, (yaws - mean[:, 4]) ** 2 / _YAW_GATE - doubts[:, 4])
            mixture = imm.with_yaws(mixture, yaws, noise)
        mixture, right, chi2 = imm.with_places(mixture, seen.places, arms, seen.noise, otherwise)
        tracks.put(rows, mixture)
        counted = tracks.name[rows] != ""
        self.misfit += float(chi2.dot(counted))
        self.freedom += 2 * int(counted.sum())
        return right

    def _note_points(self, points: IdentifiedPoints, right: Array, detector: Detector) -> None:
        tracks, rows = self._tracks, points.paired
        columns = points.columns[rows]
        owners, fits = tracks.points.track[columns], self._fits
        seen = points.seen.take(rows[fits])
        point_model.refine(tracks, columns[fits], seen, self._offsets[fits], self._scan.t)
        tracks.points.misfits[columns[~fits]] += 1
        if len(bodies := owners[(self._offsets != 0) & ~tracks.has_heading[owners]]):
            point_model.reshape(tracks, np.unique(bodies))
        wrong = (~fits | (right[owners] < _WRONG)) & (tracks.name[owners] != "")
        self.rejected += map(tuple, self._scan.positions[points.rows[rows[wrong]]].tolist())
        if (hints := points.hints[rows]).any():
            is_proven = tracks.hits[owners] >= PROVEN
            detector.learn_ids(hints[is_proven], tracks.points.hint[columns[is_proven]])
            tracks.points.hint[columns] = hints

    def _note_sightings(self, right: Array, drops: Drops) -> None:
        tracks, t = self._tracks, self._scan.t
        for rows, _, seen, _ in self.measurements:
            elapsed = t - tracks.seen[rows]
            tracks.note_travel(rows, elapsed)
            tracks.gap[rows] += (elapsed - tracks.gap[rows]) * (elapsed > 0) / _GAP_MEMORY
            tracks.note_classes(rows, seen.classes, self._config)
            tracks.misfits[rows] = (tracks.misfits[rows] + (elapsed > 0)) * (right[rows] < _WRONG)
            tracks.seen[rows] = t
            tracks.hits[rows] += elapsed > 0
        lost = np.flatnonzero(tracks.has_id & (tracks.misfits >= _MISFITS_TO_RESTART))
        for name in tracks.name[lost]:
            drops.add("object_restarted", f"{name!r} is not where it was; started anew")
        tracks.give_up(lost)
        if len(lost) and (boxes := self._found[1]):
            boxes.columns[np.isin(boxes.columns, lost)] = NOTHING
