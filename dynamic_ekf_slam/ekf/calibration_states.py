"""The odometry's and the sensors' calibration, as states of the filter (as in OpenVINS)."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..calibration.priors import ODOMETRY, RELATIVE, SENSOR
from ..maths.geometry import Array
from ..state.gaussian import Gaussian

RANGE_OFFSET = 0, list(SENSOR).index("sensor_range_offset") // 2
"""The cell that begins with the first sensor's range offset."""

_ODOMETRY_KEYS = [("odometry", cell) for cell in range(len(ODOMETRY) // 2)]
_CRAB, _YAW = list(ODOMETRY).index("sensor_offset_yaw"), list(SENSOR).index("sensor_offset_yaw")
_MOST_SENSORS = 8  # with states of their own
# A load or a tyre may change. A state wanders by its own size, and by its prior's σ, in so many s.
_CHANGES_IN, _ARISES_IN = 1e4, 2e6


class CalibrationStates:
    def __init__(self, state: Gaussian) -> None:
        self.sensors: list[str] = []
        self.keys: list[Hashable] = []
        self.priors = np.empty(0)
        self._unaged = 0.0
        self._add(state, _ODOMETRY_KEYS, list(ODOMETRY.values()))

    def odometry_rows(self, state: Gaussian) -> Array:
        return state.rows(_ODOMETRY_KEYS)

    def sensor_rows(self, state: Gaussian, source: str) -> Array | None:
        if source not in self.sensors:
            return None
        first = (len(ODOMETRY) + len(SENSOR) * self.sensors.index(source)) // 2
        return state.rows(self.keys[first : first + len(SENSOR) // 2])

    def add_sensor(self, state: Gaussian, source: str, own_map: Sequence[Hashable] | None) -> None:
        """`own_map` are the landmarks so far, unless a loaded map fixes the frame."""
        if source in self.sensors or len(self.sensors) >= _MOST_SENSORS:
            return
        stds = list(SENSOR.values())
        if not self.sensors:
            stds[:RELATIVE] = [0.0] * RELATIVE
        elif len(self.sensors) == 1 and own_map is not None:
            self._free_first_sensor(state, own_map)
        self._add(state, [(len(self.sensors), cell) for cell in range(len(stds) // 2)], stds)
        self.sensors = [*self.sensors, source]

    def _free_first_sensor(self, state: Gaussian, landmarks: Sequence[Hashable]) -> None:
        """Of sensors that start together, any may be the one that is askew.

        Once the robot has driven, the map is in use, and keeps the first one's frame.
        """
        rows, std = state.rows(self.keys), SENSOR["sensor_offset_yaw"]
        if state.variances[rows[_CRAB]] < 0.5 * self.priors[_CRAB] ** 2:
            return
        arms = state.points(state.cells_of(landmarks)) - complex(*state.pose[:2])
        effect, own = np.zeros(len(state.mean)), len(ODOMETRY) + _YAW
        effect[state.rows(landmarks)], effect[rows[own]] = (1j * arms).view(float), 1.0
        state.disturb_along(std * effect)
        self.priors = np.where(np.arange(len(rows)) == own, std, self.priors)

    def age(self, state: Gaussian, dt: float) -> None:
        self._unaged += dt
        if self._unaged > 1.0:
            rows = state.rows(self.keys)
            rates = state.mean[rows] ** 2 / _CHANGES_IN + self.priors**2 / _ARISES_IN
            state.disturb(rows, rates * min(self._unaged, _CHANGES_IN))
            self._unaged = 0.0

    def _add(self, state: Gaussian, keys: list, stds: list[float]) -> None:
        # Hypotheses share these lists, so they are replaced and never changed.
        self.keys, self.priors = [*self.keys, *keys], np.append(self.priors, stds)
        independent = np.zeros((len(stds), 3))
        state.add(keys, np.zeros(len(stds)), state.ego.rows, independent, np.diag(stds) ** 2, False)
