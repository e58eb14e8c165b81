"""What a planner takes: the laser's `map`, and the objects as a grid and as a cloud."""

import array
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...config import Config
from ...data import Estimate, OccupancyGrid
from ...display import obstacles
from ...lidar.occupancy import GridRenderer
from ...maps.tree import Map
from ...maths.geometry import IDENTITY, as_pose
from ...pipeline.slam import Slam
from ..conversions import encode, make

_SLICE = 0.004  # s of work for each tick
_OBJECT_PERIOD = 0.25  # s
_CLOUD_HEIGHT = 0.3  # m, within the heights that Nav2 takes by default
_NOTHING = Estimate(0.0, np.array(IDENTITY), np.eye(3))


class MapGrid:
    """It draws a slice of time at a time. The topic exists only once there is a laser's map."""

    def __init__(self, advertise: Callable[[], Any], config: Config) -> None:
        self._advertise, self._config = advertise, config
        self._publisher: Any = None
        self.clear()

    @property
    def busy(self) -> bool:
        return self._sweep is not None

    def clear(self) -> None:
        self._renderer = GridRenderer(self._config.grid_resolution)
        self._sweep: Iterator[None] | None = None
        self._version: object = None
        self._due = -math.inf
        self.grid: OccupancyGrid | None = None

    def tick(self, stamp: Any, slam: Slam) -> None:
        if (version := slam.laser_version) is None:
            return
        self._publisher = self._publisher or self._advertise()
        is_due = version != self._version and time.monotonic() >= self._due and not self.busy
        if is_due and self._publisher.get_subscription_count():
            self._version, self._sweep = version, self._steps(stamp, slam.map())

    def work(self) -> None:
        end = time.monotonic() + _SLICE
        for _ in self._sweep or ():
            if time.monotonic() > end:
                return
        self._sweep = None

    def _steps(self, stamp: Any, snapshot: Map) -> Iterator[None]:
        began = time.monotonic()
        yield from self._renderer.steps(snapshot)
        if (grid := self._renderer.grid()).cells.size:
            self.grid = grid
            self._publisher.publish(
                grid_message(encode.header(stamp, self._config.map_frame), grid)
            )
        # Resting for as long again as it took keeps the load the same on any map.
        self._due = max(began + self._config.map_period, 2 * time.monotonic() - began)


class ObjectObstacles:
    def __init__(self, grid: Any, cloud: Any, map_grid: MapGrid) -> None:
        self._grid, self._cloud, self._map = grid, cloud, map_grid
        self._due, self._is_empty = -math.inf, False
        self._shown: object = None  # the audience and the map of the last grid

    def publish(self, header: Any, estimate: Estimate, config: Config) -> None:
        audience = self._grid.get_subscription_count()
        if not (audience or self._cloud.get_subscription_count()):
            return
        objects = obstacles.nearest(estimate.objects, pose := as_pose(estimate.pose))
        if self._cloud.get_subscription_count():
            self._cloud.publish(cloud_message(header, obstacles.object_outlines(objects)))
        # A static layer resizes a costmap that does not roll, so the grid has the map's shape.
        like = self._map.grid or obstacles.window(pose, config.grid_resolution)
        shown = audience, like.cells.shape, self._map.grid and like.origin
        is_news = objects or not self._is_empty or shown != self._shown
        if audience and is_news and time.monotonic() >= self._due:
            self._due, self._is_empty, self._shown = (
                time.monotonic() + _OBJECT_PERIOD,
                not objects,
                shown,
            )
            horizon = config.prediction_step * config.prediction_count
            self._grid.publish(grid_message(header, obstacles.object_grid(objects, like, horizon)))

    def clear(self, header: Any, config: Config) -> None:
        """A costmap keeps the last grid for good."""
        self._due = -math.inf
        self.publish(header, _NOTHING, config)


def grid_message(header: Any, grid: OccupancyGrid) -> Any:
    height, width = grid.cells.shape
    info = make(
        "nav_msgs/MapMetaData",
        map_load_time=header.stamp,
        resolution=float(grid.resolution),
        width=width,
        height=height,
        origin=encode.pose((*grid.origin, 0.0)),
    )
    cells = array.array("b", grid.cells.tobytes())
    return make("nav_msgs/OccupancyGrid", header=header, info=info, data=cells)


def cloud_message(header: Any, points: np.ndarray) -> Any:
    data = np.column_stack([points, np.full(len(points), _CLOUD_HEIGHT)]).astype("<f4").tobytes()
    fields = [
        make("sensor_msgs/PointField", name=name, offset=4 * axis, datatype=7, count=1)
        for axis, name in enumerate("xyz")
    ]
    return make(
        "sensor_msgs/PointCloud2",
        header=header,
        height=1,
        width=len(points),
        fields=fields,
        point_step=12,
        row_step=len(data),
        data=array.array("B", data),
        is_dense=True,
    )
