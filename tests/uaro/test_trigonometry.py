"""The sine and cosine that a model's C calls, against the C library's in extended precision."""

import ctypes

import numpy as np
import pytest

from uaro.native import toolchain
from uaro.worst_case.build import SOURCES


class Point(ctypes.Structure):
    _fields_ = (("sine", ctypes.c_double), ("cosine", ctypes.c_double))


@pytest.fixture(scope="module")
def on_circle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trigonometry")
    (folder / "circle.c").write_text(
        '#include "trigonometry.h"\n'
        "circle_point on_circle(double angle) { return point_on_circle(angle); }\n"
    )
    options = "-O2", "-shared", "-fvisibility=default", f"-I{SOURCES}", "-o", "circle.so"
    toolchain.native().run(folder, *options, "circle.c", SOURCES / "trigonometry.c", "-lm")
    function = ctypes.CDLL(str(folder / "circle.so")).on_circle
    function.restype, function.argtypes = Point, [ctypes.c_double]
    return lambda angles: np.array([(p.sine, p.cosine) for p in map(function, angles)]).T


def test_every_angle_is_right_to_rounding(on_circle):
    rng = np.random.default_rng(0)
    eighths = np.arange(-400, 401) * np.pi / 4
    sizes = np.repeat([1e-9, 1, 10, 1e3, 2e5, 1e300], 5000)
    angles = np.r_[eighths, np.nextafter(eighths, np.inf), sizes * rng.uniform(-1, 1, len(sizes))]
    exact = angles.astype(np.longdouble)
    assert np.abs(on_circle(angles) - [np.sin(exact), np.cos(exact)]).max() <= 3e-16


def test_an_angle_that_is_no_number_gives_none(on_circle):
    assert np.isnan(on_circle([np.nan, np.inf, -np.inf])).all()
