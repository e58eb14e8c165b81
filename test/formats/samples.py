"""Small inputs of each kind, made up for the tests."""

import math

import numpy as np

from dynamic_ekf_slam.formats.datasets.kitti import PERIOD

FRAMES, SPEED = 25, 8.0
CALIBRATION = """\
P2: 700 0 600 0 0 700 180 0 0 0 1 0
R_rect 1 0 0 0 1 0 0 0 1
Tr_velo_cam 0 -1 0 0 0 0 -1 0 1 0 0 0
Tr_imu_velo 1 0 0 -0.8 0 1 0 0.3 0 0 1 -0.8
"""
CARS = {3: (45.0, 4.0, 0.0), 8: (15.0, -3.0, 10.0)}  # x, y and speed along x, in the world


def car_rows():
    """Frame, id, image box, and KITTI's height, width, length, bottom centre and rotation."""
    for frame in range(FRAMES):
        for name, (x, y, speed) in CARS.items():
            right, ahead = -(y + 0.3), x + (speed - SPEED) * frame * PERIOD - 0.8
            rays = np.array(
                [
                    (right + a, b, ahead + c)
                    for a in (-0.9, 0.9)
                    for b in (0.2, 1.7)
                    for c in (-2, 2)
                ]
            )
            pixels = 700 * rays[:, :2] / rays[:, 2:] + (600, 180)
            solid = 1.5, 1.8, 4.0, right, 1.7, ahead, -math.pi / 2
            yield frame, name, [*pixels.min(axis=0).tolist(), *pixels.max(axis=0).tolist()], solid


def write_kitti(folder):
    """Sequence 6: due north at a steady speed, past a parked car and behind a faster one."""

    def line(*parts, mark=" "):
        return mark.join(map(str, parts)) + "\n"

    def oxts(frame):
        row = [0.0] * 30
        row[0], row[1], row[5], row[8] = (
            45 + SPEED * PERIOD * frame / 111131.8,
            7,
            math.pi / 2,
            SPEED,
        )
        return line(*row)

    rows = list(car_rows())
    texts = {
        "calib": CALIBRATION,
        "oxts": "".join(map(oxts, range(FRAMES))),
        "label_02": line(0, -1, "DontCare", -1, -1, -10, 1, 2, 3, 4, *[-1000] * 3, -10, -1, -1, -1)
        + "".join(line(f, name, "Car", 0, 0, 0, *image, *solid) for f, name, image, solid in rows),
        "spaces": "".join(
            line(f, "Car", -1, -1, 0, *image, *solid, 7.5) for f, _, image, solid in rows
        ),
        "commas": "".join(
            line(f, 2, *image, 7.5, *solid, 0, mark=",") for f, _, image, solid in rows
        ),
    }
    for name, text in texts.items():
        (folder / name).mkdir(parents=True)
        (folder / name / "0006.txt").write_text(text)
    return folder


def write_log(folder, odometry="t,x,y,yaw", features="t,object_id,feature_id,x,y", **spell):
    """A left turn past two posts and a trolley. `spell` changes how a quantity is written."""
    t, yaw, name, nobody, more = (
        spell.get(key, default)
        for key, default in (("t", str), ("yaw", str), ("name", str), ("nobody", ""), ("more", ""))
    )
    poses, seen = [odometry], [features]
    for k in range(12):
        turn = k / 8
        ego = 4j * (1 - np.exp(1j * turn))
        poses.append(f"{t(k / 4)},{ego.real},{ego.imag},{yaw(turn)}")
        for owner, number, place in (
            (nobody, 21, 6 + 1j),
            (nobody, 22, 9j),
            ("trolley", 1, 7 + k * 0.5j),
        ):
            point = (place - ego) * np.exp(-1j * turn)
            seen.append(f"{t(k / 4)},{owner},{name(number)},{point.real},{point.imag}{more}")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "odometry.csv").write_text("\n".join(poses) + "\n", encoding="utf-8")
    (folder / "features.csv").write_text("\n".join(seen) + "\n", encoding="utf-8")
    return folder
