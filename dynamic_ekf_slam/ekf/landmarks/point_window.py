"""Takes a crowd of short-lived landmarks without putting them into the joint state.

Given a window of the ego's poses the points are independent, so eliminating each costs O(1), as in
the multi-state constraint Kalman filter of Mourikis and Roumeliotis.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...data import Landmarks
from ...maths.geometry import Array, as_matrix, as_points
from ...maths.linalg import diagonal_blocks
from ...state.gaussian import Gaussian
from ...step_input import Observation

_WINDOW = 24  # poses; most points of a visual front end die sooner
_UPDATE_EVERY = 4  # scans; an update's cost hardly depends on how many points it takes
_LASTING = 2  # windows that a point must outlive to be worth a place in the state
_STALE = _WINDOW  # on the variance of what has been used already
_WRONG = 30.0  # χ² of a sighting from its point; the poses' own errors are in it too
_LEAST_INFORMATION = 1e-9  # of the largest; below that lie the window's rigid motions


@dataclass(slots=True, eq=False)
class _Scan:
    keys: list[tuple[str, int, int]]  # the cells of its pose
    tracks: Array  # each sighting's number
    seen: Array  # complex
    information: Array  # (k, 2, 2), in the ego's frame


class PointWindow:
    def __init__(self, state: Gaussian) -> None:
        self._state = state
        self._scans: list[_Scan] = []
        self._count = self._numbers = 0
        self.tracks: dict[str, int] = {}
        self._outlived: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._scans)

    def lasting(self, names: list[str]) -> list[int]:
        """The indices of those that have outlived the window often enough."""
        outlived = self._outlived
        return (
            [row for row, name in enumerate(names) if outlived.get(name, 0) >= _LASTING]
            if outlived
            else []
        )

    def release(self, name: str) -> None:
        """It has been given a place in the state."""
        self.tracks.pop(name, None)
        self._outlived.pop(name, None)

    def release_poses(self) -> None:
        self._state.remove(key for scan in self._scans for key in scan.keys)

    def add(self, sightings: Observation) -> tuple[Landmarks | None, int]:
        """Take in a scan's points, at the ego's pose as it now is.

        Returns any points that have ended, with covariances given the ego, and a count of outliers.
        """
        state, tracks = self._state, self.tracks
        for name in sightings.landmark_ids:
            if name not in tracks:
                tracks[name], self._numbers = self._numbers, self._numbers + 1
        self._count += 1
        state.copy_ego(keys := [("pose", self._count, 0), ("pose", self._count, 1)])
        numbers = np.fromiter(map(tracks.__getitem__, sightings.landmark_ids), np.intp)
        information = _inverses(sightings.covariances * sightings.persistence)
        self._scans.append(
            _Scan(keys, numbers, sightings.positions.view(complex).ravel(), information)
        )
        return self._update() if self._count % _UPDATE_EVERY == 0 else (None, 0)

    def landmarks(self) -> Landmarks:
        """The points that have not ended, with covariances given the ego."""
        names = list(self.tracks)
        places, _, information = self._sightings(names)
        centres, covariances = _mean(places, information)
        seen = information.reshape(len(names), 4 * len(self._scans)).any(axis=1)
        return Landmarks(
            [names[row] for row in np.flatnonzero(seen)],
            as_points(centres[seen]),
            covariances[seen],
        )

    def _update(self) -> tuple[Landmarks | None, int]:
        """Use the points that are gone, and those that reach back to the poses about to go."""
        leaving = self._scans[: max(len(self._scans) + _UPDATE_EVERY - _WINDOW, 0)]
        in_view = {n for scan in self._scans[-2:] for n in scan.tracks.tolist()}
        oldest = {n for scan in leaving for n in scan.tracks.tolist()}
        names = [name for name, n in self.tracks.items() if n in oldest or n not in in_view]
        ended, outliers = None, 0
        if names:
            centres, covariances, sound, outliers = self._correct(names)
            gone = [self.tracks.pop(name) not in in_view for name in names]
            for name, is_gone, is_sound in zip(names, gone, sound, strict=True):
                self._outlived[name] = self._outlived.get(name, 0) + 1
                if is_gone or not is_sound:
                    del self._outlived[name]
            rows = np.flatnonzero(sound & gone)
            ended = Landmarks(
                [names[row] for row in rows], as_points(centres[rows]), covariances[rows]
            )
            going_on = sound & ~np.array(gone)
            self._restart(list(compress(names, going_on)), centres[going_on], covariances[going_on])
        for scan in leaving if self.tracks else list(self._scans):
            self._state.remove(scan.keys)
            self._scans.remove(scan)
        return ended, outliers

    def _restart(self, names: list[str], centres: Array, covariances: Array) -> None:
        """What is known of each becomes one sighting from the newest pose, and a weak one."""
        x, y, yaw = self._state.pose
        newest, numbers = self._scans[-1], np.arange(len(names)) + self._numbers
        self._numbers += len(names)
        self.tracks.update(zip(names, numbers.tolist(), strict=True))
        turn = as_matrix(np.array(np.exp(-1j * yaw)))
        newest.tracks = np.append(newest.tracks, numbers)
        newest.seen = np.append(newest.seen, (centres - complex(x, y)) * np.exp(-1j * yaw))
        newest.information = np.concatenate(
            [newest.information, turn @ _inverses(_STALE * covariances) @ turn.T]
        )

    def _correct(self, names: list[str]) -> tuple[Array, Array, Array, int]:
        """Returns the points, their covariances, which are sound, and a count of outliers."""
        places, origins, information = self._sightings(names)
        seen = information.any(axis=(2, 3))
        for _ in range(2):  # one wrong sighting drags the mean, so the worst go first
            errors = as_points(places - _mean(places, information)[0][:, None])
            chi2 = np.einsum("nka,nkab,nkb->nk", errors, information, errors)
            information[(chi2 > _WRONG) & (chi2 > 0.5 * chi2.max(axis=1, keepdims=True))] = 0.0
        sound: Array = (chi2.max(axis=1) < _WRONG) & information.any(axis=(1, 2, 3))
        information[~sound] = 0.0
        outliers = int(seen.sum() - information.any(axis=(2, 3)).sum())
        centres, covariances = _mean(places, information)

        # Each sighting says that its pose's error, carried out to the point, is the point's.
        jacobians = np.zeros((*places.shape, 2, 3))
        jacobians[..., :2], jacobians[..., 2] = (
            np.eye(2),
            as_points(1j * (centres[:, None] - origins)),
        )
        weighted = information @ jacobians
        shared = weighted.transpose(0, 2, 1, 3).reshape(len(names), 2, -1)
        normal = -shared.reshape(2 * len(names), -1).T @ (covariances @ shared).reshape(
            2 * len(names), -1
        )
        diagonal_blocks(normal, 3)[...] += np.einsum("nkai,nkaj->kij", jacobians, weighted)
        pull = np.einsum("nkai,nka->ki", weighted, as_points(centres[:, None] - places)).ravel()
        values, vectors = np.linalg.eigh(normal)
        if (kept := values > _LEAST_INFORMATION * max(values[-1], 1.0)).any():
            roots, directions = np.sqrt(values[kept]), vectors[:, kept].T
            jacobian, residual = roots[:, None] * directions, directions @ pull / roots
            self._state.correct(
                self._state.innovation(self._rows().ravel(), jacobian, residual, 1.0)
            )
            centres = _mean(self._sightings(names)[0], information)[0]
        return centres, covariances, sound, outliers

    def _rows(self) -> Array:
        return self._state.rows(key for scan in self._scans for key in scan.keys).reshape(-1, 4)[
            :, :3
        ]

    def _sightings(self, names: list[str]) -> tuple[Array, Array, Array]:
        """For each point and pose, in the world: its place (n, w), the poses' (w,), its weight."""
        poses = self._state.mean[self._rows()]
        origins, turns = poses[:, 0] + 1j * poses[:, 1], np.exp(1j * poses[:, 2])
        numbers = np.fromiter(map(self.tracks.__getitem__, names), np.intp, len(names))
        every = np.concatenate([scan.tracks for scan in self._scans])
        wanted = np.flatnonzero(np.isin(every, numbers))
        order = np.argsort(numbers)
        rows = order[np.searchsorted(numbers, every[wanted], sorter=order)]
        columns = np.repeat(np.arange(len(poses)), [len(scan.tracks) for scan in self._scans])[
            wanted
        ]
        seen = np.concatenate([scan.seen for scan in self._scans])[wanted]
        own = np.concatenate([scan.information for scan in self._scans])[wanted]
        places, information = (
            np.zeros((len(names), len(poses)), complex),
            np.zeros((len(names), len(poses), 2, 2)),
        )
        places[rows, columns] = origins[columns] + turns[columns] * seen
        turn = as_matrix(turns)[columns]
        information[rows, columns] = turn @ own @ turn.transpose(0, 2, 1)
        return places, origins, information


def _mean(places: Array, information: Array) -> tuple[Array, Array]:
    covariances = _inverses(information.sum(axis=1) + 1e-12 * np.eye(2))
    total = np.einsum("nkab,nkb->na", information, as_points(places))
    return np.einsum("nab,nb->na", covariances, total) @ np.array([1, 1j]), covariances


def _inverses(matrices: Array) -> Array:
    """Of symmetric (n, 2, 2)."""
    xx, xy, _, yy = matrices.reshape(-1, 4).T
    return (np.array([yy, -xy, -xy, xx]) / (xx * yy - xy * xy)).T.reshape(-1, 2, 2)
