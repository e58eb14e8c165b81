"""What a scan says of a place: that its beams ended there, or passed through it.

A range image has a bin for each bearing. It holds the shortest return, or minus the range to which
a beam met nothing, or zero where there was no beam. Points are complex numbers.
"""

import math

from ..maths.geometry import Array


def _bin(x: float, y: float, count: int) -> int:
    turns = math.atan2(y, x) / (2 * math.pi) + 1.0
    if not turns > 0:
        return 0
    index = int(turns * count + 0.5)
    return index % count


def project(rays: Array, sign: float, image: Array) -> None:
    """Enters rays from the sensor: returns with the sign 1, and beams that met nothing with −1."""
    for i in range(rays.shape[0] if image.shape[0] else 0):
        x, y = rays[i].real, rays[i].imag
        k, reach = _bin(x, y, image.shape[0]), math.sqrt(x * x + y * y)
        if image[k] == 0 or reach < math.fabs(image[k]):
            image[k] = sign * reach


def tally(
    image: Array, sensor: complex, back: complex, points: Array, margin: float, out: Array
) -> None:
    """Adds 1 to a column of `out` (n, 3): a beam ended at the point; all passed it, and some
    returned from behind; or all passed it, and none returned.

    The pose is not exact, so a bundle of beams is asked, which is about as wide as the `margin`.
    `back` turns the points' frame into the image's.
    """
    count = image.shape[0]
    for i in range(points.shape[0] if count else 0):
        ray = (points[i] - sensor) * back
        reach = math.sqrt(ray.real * ray.real + ray.imag * ray.imag) + 1e-9
        slack, middle = margin * (1 + reach / 15), _bin(ray.real, ray.imag, count)
        wide = 0.6 * slack / reach * count / (2 * math.pi)
        half = 1
        while half < wide and half < 12:
            half += 1
        ended, hidden, returned, before, after = False, False, False, False, False
        for offset in range(-half, half + 1):
            value = image[(middle + offset + 12 * count) % count]
            if value == 0:
                continue
            beyond = math.fabs(value) - reach
            before, after = before or offset <= 0, after or offset >= 0
            if beyond > slack:
                returned = returned or value > 0
            elif beyond > -slack and value > 0:
                ended = True
            else:
                hidden = True
        if ended:
            out[i, 0] += 1
        elif before and after and not hidden:
            out[i, 1 if returned else 2] += 1
