"""The odometry's and the sensors' calibration, as states of the filter (as in OpenVINS)."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..calibration.priors import ARISES_IN, BY_KIND, CHANGES_IN, LENS, ODOMETRY, RELATIVE, SENSOR
from ..calibration.sensors import SensorKey
from ..maths.geometry import Array
from ..state.gaussian import Gaussian
from ..step_input import RECEIVER

RANGE_OFFSET = "sensor", 0, list(SENSOR).index("sensor_range_offset") // 2
"""The cell that begins with the first sensor's range offset."""

_ODOMETRY_KEYS = [("odometry", cell) for cell in range(len(ODOMETRY) // 2)]
_CRAB, _YAW = list(ODOMETRY).index("sensor_offset_yaw"), list(SENSOR).index("sensor_offset_yaw")
_MOST_SENSORS = 8  # with states of their own


class CalibrationStates:
    def __init__(self, state: Gaussian) -> None:
        self.sensors: list[SensorKey] = []
        self.keys: list[Hashable] = []
        self.priors = np.empty(0)
        self._unaged = 0.0
        self._add(state, _ODOMETRY_KEYS, list(ODOMETRY.values()))

    def odometry_rows(self, state: Gaussian) -> Array:
        return state.rows(_ODOMETRY_KEYS)

    def sensor_rows(self, state: Gaussian, sensor: SensorKey) -> Array | None:
        if sensor not in self.sensors:
            return None
        first = (len(ODOMETRY) + len(SENSOR) * self.sensors.index(sensor)) // 2
        return state.rows(self.keys[first : first + len(SENSOR) // 2])

    def add_sensor(
        self, state: Gaussian, sensor: SensorKey, own_map: Sequence[Hashable] | None
    ) -> None:
        """`own_map` are the cells of the map so far, unless a loaded map fixes the frame."""
        if sensor in self.sensors or len(self.sensors) >= _MOST_SENSORS:
            return
        stds, name = list(BY_KIND[sensor[0]].values()), 1 + len(self.sensors)
        seeing = [row for row, (kind, _) in enumerate(self.sensors) if kind != RECEIVER]
        if sensor[0] == RECEIVER:
            # It defines the frame only while it is alone, and then not the heading.
            stds[: RELATIVE - 1] = stds[: RELATIVE - 1] if self.sensors else [0.0] * (RELATIVE - 1)
        elif not seeing:
            stds[:RELATIVE], name = [0.0] * RELATIVE, 0
            self._free_receiver(state)
        elif len(seeing) == 1 and own_map is not None:
            self._free_first_sensor(state, len(ODOMETRY) + len(SENSOR) * seeing[0] + _YAW, own_map)
        self._add(state, [("sensor", name, cell) for cell in range(len(stds) // 2)], stds)
        self.sensors = [*self.sensors, sensor]

    def drop_lens(self, state: Gaussian, sensor: SensorKey) -> None:
        """The sensor has proved to be no camera, which is a measurement of those states: zero."""
        if sensor not in self.sensors:
            return
        first = len(ODOMETRY) + len(SENSOR) * self.sensors.index(sensor)
        own = slice(first + LENS.start, first + LENS.stop)
        if self.priors[own.start]:
            rows, self.priors = state.rows(self.keys)[own], self.priors.copy()
            state.correct(state.innovation(rows, np.eye(2), -state.mean[rows], 1e-14))
            self.priors[own] = 0.0

    def _free_receiver(self, state: Gaussian) -> None:
        if self.sensors:
            own, priors = slice(len(ODOMETRY), len(ODOMETRY) + RELATIVE - 1), self.priors.copy()
            priors[own] = list(BY_KIND[RECEIVER].values())[: RELATIVE - 1]
            state.disturb(state.rows(self.keys)[own], priors[own] ** 2)
            self.priors = priors

    def _free_first_sensor(self, state: Gaussian, own: int, cells: Sequence[Hashable]) -> None:
        """Of sensors that start together, any may be the one that is askew.

        Once the robot has driven, the map is in use, and keeps the first one's frame.
        """
        rows, std = state.rows(self.keys), SENSOR["sensor_offset_yaw"]
        if state.variances[rows[_CRAB]] < 0.5 * self.priors[_CRAB] ** 2:
            return
        arms = state.points(state.cells_of(cells)) - complex(*state.pose[:2])
        turns = np.where([state.is_in_world(key) for key in cells], 1j * arms, 1.0)
        effect = np.zeros(len(state.mean))
        effect[state.rows(cells)], effect[rows[own]] = turns.view(float), 1.0
        state.disturb_along(std * effect)
        self.priors = np.where(np.arange(len(rows)) == own, std, self.priors)

    def age(self, state: Gaussian, dt: float) -> None:
        self._unaged += dt
        if self._unaged > 1.0:
            rows = state.rows(self.keys)
            rates = state.mean[rows] ** 2 / CHANGES_IN + self.priors**2 / ARISES_IN
            state.disturb(rows, rates * min(self._unaged, CHANGES_IN))
            self._unaged = 0.0

    def _add(self, state: Gaussian, keys: list, stds: list[float]) -> None:
        # Hypotheses share these lists, so they are replaced and never changed.
        self.keys, self.priors = [*self.keys, *keys], np.append(self.priors, stds)
        independent = np.zeros((len(stds), 3))
        state.add(keys, np.zeros(len(stds)), state.ego.rows, independent, np.diag(stds) ** 2, False)
