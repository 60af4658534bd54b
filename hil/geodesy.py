"""Latitudes and longitudes as metres, over the few kilometres of a flight."""

import numpy as np

from uaro.arrays import Array

METRES_PER_DEGREE = 111_319.5


def north_and_east(latitude_deg: Array, longitude_deg: Array) -> tuple[Array, Array]:
    """From the first point."""
    north = (latitude_deg - latitude_deg[:1]) * METRES_PER_DEGREE
    turn = (longitude_deg - longitude_deg[:1] + 180) % 360 - 180
    return north, turn * METRES_PER_DEGREE * np.cos(np.radians(latitude_deg))
