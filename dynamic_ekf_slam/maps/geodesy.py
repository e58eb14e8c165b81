"""Between latitude and longitude on WGS 84, and the map: x east and y north at its datum.

The projection is azimuthal equidistant, which is true to a millimetre within 10 km.
"""

from functools import lru_cache
from typing import Any

from ..errors import InputError

Datum = tuple[float, float]
"""The latitude and the longitude of the map's origin, in degrees."""


def to_map(datum: Datum, latitude: float, longitude: float) -> tuple[float, float]:
    x, y = _projection(datum)(longitude, latitude)
    return x, y


def to_globe(datum: Datum, x: float, y: float) -> tuple[float, float]:
    longitude, latitude = _projection(datum)(x, y, inverse=True)
    return latitude, longitude


@lru_cache(maxsize=4)
def _projection(datum: Datum) -> Any:
    try:
        from pyproj import Proj
    except ImportError:
        raise InputError("latitudes and longitudes need the Python package pyproj") from None
    return Proj(proj="aeqd", lat_0=datum[0], lon_0=datum[1], ellps="WGS84")
