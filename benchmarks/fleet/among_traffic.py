"""How a lidar robot does among traffic: its pose, its grid and its tracks."""

from dataclasses import dataclass

import numpy as np
from busy import BUSY, SECONDS, Thing
from motion import drive
from odometry import measure_increments
from planar import Points, rotor
from runner import drive_through, track_of
from scanning import cast, scans
from scoring import true_poses
from simulation import Run, stream

from dynamic_ekf_slam import Config, Estimate, OccupancyGrid

HEADER = """\
| kind | good | misled | worst pose (m) | stray cells | tracked | false a scan | velocity (m/s) |
|---|--:|--:|--:|--:|--:|--:|--:|"""

_PLAIN, _WITHIN, _SLOWEST = 1.5, 6.0, 0.3  # s in view; m from the robot; m/s


@dataclass(frozen=True)
class Result:
    """`error` is the worst, over 0.3 m plus a hundredth of the way."""

    error: float
    worst: float
    misled: bool
    stray: float
    tracked: float
    false: float
    velocity: float

    @property
    def good(self) -> bool:
        return self.error < 1 and self.stray <= 0.05 and self.tracked >= 0.7 and self.false <= 0.2


def draw(kind: str, seed: int) -> tuple[Run, list[Thing]]:
    robot, things = BUSY[kind](stream(kind, seed, "robot"))
    path = drive(robot.route, robot.chassis, robot.odometer.rate, SECONDS)
    increments = measure_increments(stream(kind, seed, "odometry"), path, robot.odometer)

    def walls(t: float) -> Points:
        return np.vstack([robot.site.walls, *(each.walls(t) for each in things)])

    swept = scans(stream(kind, seed, "scans"), path, walls, robot.lidars[0])
    return Run(kind, seed, robot, path, increments, [], (), swept), things


def trial(case: tuple[str, int], parameters: dict[str, object]) -> Result:
    run, things = draw(*case)
    slam, estimates = drive_through(run, Config(**parameters))
    track = track_of(estimates)
    truth = min(
        true_poses(run, track.poses), key=lambda t: abs(track.poses.position - t.position).max()
    )
    errors = abs(track.poses.position - truth.position)
    stds = np.sqrt(track.covariances[:, 0, 0] + track.covariances[:, 1, 1])
    is_good = np.array([each.tracking == "good" for each in estimates])
    allowed = 0.3 + 0.01 * abs(np.diff(truth.position, prepend=0)).cumsum()
    start, turn = run.path.position[0], rotor(run.path.yaw[0])
    places, headings = start + turn * truth.position, turn * rotor(truth.yaw)
    grid, resting = (
        slam.grid(),
        [each.walls(SECONDS) for each in things if each.pose(SECONDS)[2] < _SLOWEST],
    )
    walls = (np.vstack([run.robot.site.walls, *resting]) - start) / turn
    return Result(
        float((errors / allowed).max()),
        float(errors.max()),
        bool((is_good & (errors > np.maximum(4 * stds, 0.5))).any()),
        _stray(grid, walls, 0.15 + errors.max()) if grid else 1.0,
        *_tracking(run, things, estimates, places, headings),
    )


def _stray(grid: OccupancyGrid, walls: Points, within: float) -> float:
    rows, columns = np.nonzero(grid.cells == 100)
    cells = complex(*grid.origin) + grid.resolution * (columns + 0.5 + 1j * (rows + 0.5))
    offsets, spans = cells - walls[:, :1], walls[:, 1:] - walls[:, :1]
    return float(
        np.mean(abs(offsets - (offsets / spans).real.clip(0, 1) * spans).min(axis=0) > within)
    )


def _tracking(
    run: Run, things: list[Thing], estimates: list[Estimate], places: Points, headings: Points
) -> tuple[float, float, float]:
    """The share tracked of what has long moved in plain view, false objects, and the velocity."""
    tracked, false, velocities = [], 0, []
    hidden_at, half = np.zeros(len(things)), np.radians(run.robot.lidars[0].view) / 2
    for estimate, robot, heading in zip(estimates, places, headings, strict=True):
        t, turn = estimate.t, heading / rotor(estimate.pose[2])
        states = np.reshape([each.state for each in estimate.objects], (-1, 6))
        found = robot + turn * (states[:, :2] - estimate.pose[:2]) @ [1, 1j]
        outlines, is_real = [each.walls(t) for each in things], np.zeros(len(found), dtype=bool)
        for i, thing in enumerate(things):
            place, ahead, speed = thing.pose(t)
            gaps, ray = abs(found - place) - abs(thing.size) / 2, np.array([place - robot])
            is_real |= gaps < 1.5
            others = np.vstack([run.robot.site.walls, *outlines[:i], *outlines[i + 1 :]])
            is_plain = speed > _SLOWEST and abs(np.angle(ray[0] / heading)) < half
            is_plain = is_plain and abs(ray[0]) < min(
                _WITHIN + abs(thing.size) * 2, run.robot.lidars[0].reach - 1
            )
            if not (
                is_plain and cast(others, np.array([robot]), ray / abs(ray), 99)[0] > abs(ray[0])
            ):
                hidden_at[i] = t
            elif t > hidden_at[i] + _PLAIN:
                tracked.append(gaps.min(initial=9) < 0.6)
                if tracked[-1]:
                    velocities.append(
                        abs(turn * complex(*states[gaps.argmin(), 3:5]) - speed * ahead)
                    )
        false += np.count_nonzero(~is_real)
    share = float(np.mean(tracked)) if len(tracked) > 10 else 1.0
    return share, false / len(estimates), float(np.median(velocities or [np.nan]))


def row(name: str, runs: list[Result]) -> str:
    good, misled, stray, tracked, false = np.mean(
        [(each.good, each.misled, each.stray, each.tracked, each.false) for each in runs], axis=0
    )
    velocities = [each.velocity for each in runs if each.velocity == each.velocity] or [np.nan]
    return (
        f"| {name} | {good:.0%} | {misled:.0%} | {max(each.worst for each in runs):.2f} "
        f"| {stray:.1%} | {tracked:.0%} | {false:.2f} | {np.median(velocities):.2f} |"
    )
