"""The moving objects: one scan of all their tracks, after the landmarks' update."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..association.pairing import NOTHING
from ..calibration.sensors import Sensor
from ..config import Config
from ..data import PointKey, TrackedObject
from ..estimator.protocol import Start
from ..maths.geometry import Array, Pose
from ..step_input import OBJECT, CheckedBox, Motion, Observation
from . import births, outline_model, point_model, rigid_bodies, track_management
from .correction import Correction
from .detector import Detector
from .ego_aiding import EgoAiding
from .host import Host
from .identification import (
    Identified,
    IdentifiedPoints,
    identify_boxes,
    identify_points,
    mover_density,
)
from .local_frame import LocalFrame
from .read_out import tracked_objects
from .track_table import Tracks

_LATELY = 0.25  # s for which a scan that has constrained the pose leaves objects little to add


@dataclass
class Tracked:
    """What became of a scan's detections. Rows are the observation's."""

    names: dict[int, str | PointKey] = field(default_factory=dict)  # of those that had none
    boxes: list[CheckedBox] = field(default_factory=list)


class Tracker:
    """The tracks take the robot's pose from the best hypothesis, with the doubt of each step."""

    def __init__(self, host: Host, start: Start, names: Iterator[str]) -> None:
        self._host, self._drops, self._names = host, start.drops, names
        self._config, self._tracks = start.config, Tracks()
        self._frame, self._aiding = LocalFrame(host), EgoAiding(host.state)
        self._periods, self._bodies = track_management.Periods(), rigid_bodies.RigidBodies(names)
        self._detectors: dict[tuple[object, bool], Detector] = {}
        self._constrained_at = -math.inf
        self.misfit, self.freedom = 0.0, 0
        """The last scan's χ², and its degrees of freedom."""
        self.rejected: list[tuple[float, ...]] = []

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        self._config, tracks = config, self._tracks
        tracks.classify(np.arange(len(tracks)), tracks.class_id.tolist(), config)

    @property
    def size(self) -> int:
        return 6 * len(self._tracks.by_name)

    @property
    def has_objects(self) -> bool:
        return bool(self._tracks.by_name)

    @property
    def saw_fixed(self) -> bool:
        """Whether the last scan showed a parked object that constrains the ego."""
        return self._aiding.saw_fixed

    def predict(self, motion: Motion, dt: float, has_odometry: bool) -> None:
        """The best hypothesis has taken this `motion`."""
        self.misfit, self.freedom, self.rejected, self._aiding.saw_fixed = 0.0, 0, [], False
        if self._tracks:
            self._frame.predict(motion, dt, has_odometry)
            self._tracks.predict(dt)

    def density(self, scan: Observation, sensor: Sensor, rows: list[int]) -> Array:
        """That each of these points is of a track."""
        return mover_density(self._tracks, scan, rows, self._detector(sensor, False), self._frame)

    def update(self, scan: Observation, sensor: Sensor, unknown: Mapping[int, str]) -> Tracked:
        """`unknown` are the rows of unknown kind, each with the landmark that it is of, or ""."""
        tracks, frame, host, t = self._tracks, self._frame, self._host, scan.t
        source = self._periods.note(sensor.key, t)
        if host.is_constrained:
            self._constrained_at = t
        has_points = bool(scan.point_keys or unknown) or any(
            each.kind == OBJECT for each in scan.unassociated
        )
        if not (tracks or has_points or scan.boxes):
            self._aiding.release()
            host.drop_clone()
            return Tracked()
        frame.correct(host.information)
        self._end_tracks(t)
        if scan.matches:
            return self._follow_outlines(scan, source)

        detectors = self._detector(sensor, False), self._detector(sensor, True)
        points = identify_points(tracks, scan, unknown, detectors[0], frame) if has_points else None
        boxes = identify_boxes(tracks, scan, detectors[1], frame) if scan.boxes else None
        correction = Correction(tracks, scan, points, boxes, self._config)
        if needs_aid := t > self._constrained_at + _LATELY:
            self._aid(correction, t)
        if host.calibrates:
            correction.teach(sensor)
        tracks.disturb(complex(*frame.robot[:2]), frame.step_noise)
        correction.apply(detectors, frame, self._drops)
        self.misfit, self.freedom = correction.misfit, correction.freedom
        self.rejected = correction.rejected

        self._start_tracks(points, boxes, detectors, t)
        tracks.source[tracks.seen == t] = source
        if boxes:
            tracks.detected[boxes.columns] = t
            outline_model.join(tracks, t, frame.robot)
        tracked = self._manage(scan, points, boxes)
        if needs_aid:
            self._aiding.enlist(tracks, frame.robot, t, frame.is_coarse)
        else:
            self._aiding.release()
        frame.renew(t)
        return tracked

    def release(self) -> None:
        """Leave the state, which is about to be moved, or has given way to the host's new one."""
        self._aiding.release(self._host.state)

    def read_out(self, pose: Pose, covariance: Array) -> list[TrackedObject]:
        """In the map, where the robot has this pose."""
        return tracked_objects(self._tracks, self._frame.robot, pose, covariance, self._config)

    def clear(self) -> None:
        self._aiding.release()
        self._tracks = Tracks()

    def _follow_outlines(self, scan: Observation, source: int) -> Tracked:
        """A lidar's front end has found and paired the movers already."""
        tracks, frame, t = self._tracks, self._frame, scan.t
        tracks.disturb(complex(*frame.robot[:2]), frame.step_noise)
        self._aiding.release()
        tracked = Tracked()
        if scan.boxes:
            outline_model.update(tracks, scan, frame.robot, self._config)
            tracks.source[tracks.seen == t] = source
            outline_model.join(tracks, t, frame.robot)
            if not tracks.name.all():
                ready = tracks.outlined == t
                track_management.confirm(tracks, ready, self._names, self._config, self._drops)
            numbers = np.array([box.outline.number for box in scan.boxes if box.outline])
            named = zip(
                scan.boxes, tracks.name[outline_model.rows_of(tracks, numbers)], strict=True
            )
            tracked.boxes = [replace(box, object_id=name) for box, name in named if name]
        if scan.matches and (tracks.seen < t).any():
            tracks.give_up(outline_model.refuted(tracks, t, frame.robot, scan.matches))
        frame.renew(t)
        return tracked

    def _detector(self, sensor: Sensor, of_boxes: bool) -> Detector:
        if (key := (sensor.key, of_boxes)) not in self._detectors:
            self._detectors[key] = Detector(len(self._detectors))
        return self._detectors[key]

    def _aid(self, correction: Correction, t: float) -> None:
        frame, before = self._frame, self._frame.robot
        for measured in correction.measurements:
            if (information := self._aiding.update(self._tracks, measured, before, t)) is not None:
                self._host.note_corrected()
                frame.correct(information)
        if frame.robot != before:
            correction.carry(before, frame.robot)

    def _end_tracks(self, t: float) -> None:
        tracks, config = self._tracks, self._config
        gone = track_management.ended(tracks, t, self._timeouts("object_timeout"))
        if gone.any():
            false = tracks.detectors[gone & (tracks.hits < track_management.PROVEN)]
            for detector in self._detectors.values():
                detector.false += int(np.count_nonzero(false & detector.bit))
            tracks.remove(gone)
        if (gone := point_model.departed(tracks, self._timeouts("point_timeout"), config)).any():
            point_model.remove_points(tracks, gone)

    def _timeouts(self, name: str) -> Array:
        return self._periods.timeouts(self._tracks, name, self._config)

    def _start_tracks(
        self,
        points: IdentifiedPoints | None,
        boxes: Identified | None,
        detectors: tuple[Detector, Detector],
        t: float,
    ) -> None:
        tracks, config = self._tracks, self._config
        if boxes:
            births.start_boxes(tracks, boxes, detectors[1], t, config)
        if points:
            points.columns[
                ~np.append(tracks.is_alive[tracks.points.track], True)[points.columns]
            ] = NOTHING
            grown = births.start_points(tracks, points, detectors[0], t, self._names, config)
            if len(grown):
                point_model.reshape(tracks, np.unique(grown))

    def _manage(
        self, scan: Observation, points: IdentifiedPoints | None, boxes: Identified | None
    ) -> Tracked:
        """Merge, confirm and hand over tracks, and name the detections by them."""
        tracks, t, tracked = self._tracks, scan.t, Tracked()
        if not tracks.has_id.all():
            sensor = self._frame.place(scan.origin)
            gone = track_management.duplicates(tracks, t) | track_management.displaced(
                tracks, t, sensor
            )
            tracks.give_up(np.flatnonzero(gone))
            if points and points.is_unknown.any():
                self._sort_unknown(points, t)
            ready = ~rigid_bodies.riding(tracks)
            track_management.confirm(tracks, ready, self._names, self._config, self._drops)
        if points and scan.unassociated:
            keys = zip(
                tracks.name[tracks.points.track[points.columns]].tolist(),
                tracks.points.feature[points.columns].tolist(),
                strict=True,
            )
            named = zip(points.rows.tolist(), keys, strict=True)
            tracked.names = {row: key for row, key in named if key[0] and row >= scan.named}
        if boxes:
            named_boxes = zip(scan.boxes, tracks.name[boxes.columns].tolist(), strict=True)
            tracked.boxes = [
                box if box.object_id else replace(box, object_id=name)
                for box, name in named_boxes
                if name
            ]
        return tracked

    def _sort_unknown(self, points: IdentifiedPoints, t: float) -> None:
        """Into landmarks, rigid bodies and single movers."""
        tracks, own = self._tracks, np.flatnonzero(points.is_unknown)
        # A landmark has set off once its track moves, and has a sighting that it does not explain.
        set_off = np.zeros(len(tracks), dtype=bool)
        set_off[tracks.points.track[points.columns[points.densities > 0]]] = True
        set_off &= track_management.moving(tracks) & (tracks.landmark != "")
        for name in tracks.landmark[set_off]:
            self._host.unmap(name)
        tracks.landmark[set_off] = ""
        self._bodies.follow(tracks, t, points.columns[own], points.seen.places[own])
        owners = tracks.points.track[points.columns[own]]
        stands = track_management.standing(tracks, t)[owners]
        if rows := points.rows[own[stands]].tolist():
            self._watch(rows, owners[stands].tolist())

    def _watch(self, rows: list[int], owners: list[int]) -> None:
        """These detections become landmarks, which their tracks go on watching."""
        tracks, names = self._tracks, self._host.map_standing(rows)
        for row, track in zip(rows, owners, strict=True):
            if isinstance(name := names.get(row), str):
                tracks.landmark[track], tracks.name[track] = name, ""
                tracks.born[track] = tracks.seen[track]
                tracks.renamed()
            else:
                tracks.give_up([track])
