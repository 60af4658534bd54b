"""Signs and axes against literal values, since a simulator could share a mistake."""

import math

import pytest
from pymavlink.quaternion import QuaternionBase

from firmware_bridge.frames import Attitude, Plane, Position, Thrust

EAST = math.pi / 2


def test_forward_follows_the_heading_and_height_is_up():
    position = Position(0.0, (11.0, 22.0, -13.0), (0.1, 0.2, -0.3))
    facing_north, facing_east = Plane((10.0, 20.0, -10.0)), Plane((10.0, 20.0, -10.0), EAST)
    assert facing_north.place(position) == pytest.approx((1.0, 2.0, 3.0))
    assert facing_east.place(position) == pytest.approx((2.0, -1.0, 3.0))
    assert facing_east.velocity(position) == pytest.approx((0.2, -0.1, 0.3))


def test_a_plane_can_be_laid_so_that_the_vehicle_is_at_the_plans_start():
    position = Position(0.0, (5.0, 6.0, -7.0), (0.0, 0.0, 0.0))
    plane = Plane.through(position, EAST, forward=0.2, height=1.0)
    assert plane.origin == pytest.approx((5.0, 5.8, -6.0))


@pytest.mark.parametrize(
    ("angles", "rates", "heading", "tilt"),
    [
        ((0.0, -0.2, 0.0), (0.0, -0.5, 0.0), 0.0, (0.2, 0.5)),  # nose down accelerates forward
        ((0.0, -0.2, EAST), (0.0, 0.0, 0.0), EAST, (0.2, 0.0)),
        ((0.3, -0.2, 0.0), (0.0, 0.0, 0.0), 0.0, (0.2, 0.0)),  # roll stays out of the plane
        ((0.2, 0.0, 0.0), (0.5, 0.0, 0.0), EAST, (0.2, 0.5)),  # right roll accelerates east
        ((math.pi, 2 - math.pi, math.pi), (0.0, -1.0, 0.0), 0.0, (2.0, 1.0)),  # past the vertical
    ],
)
def test_tilt_is_positive_where_thrust_pushes_forward(angles, rates, heading, tilt):
    assert Plane(heading_rad=heading).tilt(Attitude(0.0, *angles, rates)) == pytest.approx(tilt)


def test_a_forward_tilt_is_sent_as_a_negative_pitch():
    target = Plane().target(0.2, 12.0, 0.0)
    assert target.quaternion == pytest.approx((0.9950042, 0.0, -0.0998334, 0.0), abs=1e-7)
    assert target.specific_thrust == 12.0


def test_holding_the_track_takes_nothing_from_the_plane():
    target = Plane(heading_rad=EAST).target(0.2, 12.0, 1.5)
    down = QuaternionBase(list(target.quaternion)).dcm[:, 2]
    # Facing east, the right is south.
    assert -target.specific_thrust * down == pytest.approx([-1.5, 2.384032, -11.760799])


def test_a_plane_can_be_laid_beside_the_vehicle():
    position = Position(0.0, (5.0, 6.0, -7.0), (0.0, 0.0, 0.0))
    # Facing east, a vehicle on the plane's right is south of it.
    assert Plane.through(position, EAST, right=0.3).origin == pytest.approx((5.3, 6.0, -7.0))
    assert Plane.through(position, 0.0, right=0.3).origin == pytest.approx((5.0, 5.7, -7.0))


@pytest.mark.parametrize(
    ("angles", "rates", "heading", "roll"),
    [
        ((0.3, 0.0, 0.0), (0.5, 0.0, 0.0), 0.0, (0.3, 0.5)),  # right side down accelerates right
        ((0.3, -0.2, EAST), (0.5, 0.7, 0.0), EAST, (0.3, 0.5)),  # tilt stays in the plane
        ((0.0, -0.2, EAST), (0.0, -0.5, 0.0), 0.0, (0.2, 0.5)),  # nose down, facing the right
        ((0.2, 0.0, 0.0), (0.5, 0.0, 0.0), EAST, (0.0, 0.0)),
    ],
)
def test_roll_is_positive_where_thrust_pushes_right(angles, rates, heading, roll):
    assert Plane(heading_rad=heading).roll(Attitude(0.0, *angles, rates)) == pytest.approx(roll)


def test_a_roll_to_the_right_is_sent_as_a_positive_roll():
    assert Plane().target(0.0, 12.0, 0.0, 0.3).quaternion == pytest.approx(
        (0.9887711, 0.1494381, 0.0, 0.0), abs=1e-7
    )


def test_roll_and_tilt_together_accelerate_as_the_signals_are_defined():
    target = Plane(heading_rad=EAST).target(0.2, 12.0, 0.0, 0.3)
    down = QuaternionBase(list(target.quaternion)).dcm[:, 2]
    # 12 × (cos 0.3 sin 0.2, sin 0.3, cos 0.3 cos 0.2) is east, south and up.
    assert -target.specific_thrust * down == pytest.approx([-3.546242, 2.277553, -11.235520])


def test_the_thrust_axis_is_the_bodys_top():
    angles = (0.3, -0.2, 2.0)
    down = QuaternionBase(list(angles)).dcm[:, 2]
    assert Attitude(0.0, *angles, (0, 0, 0)).thrust_axis == pytest.approx(-down)


def test_adding_to_a_thrust_keeps_its_lift():
    thrust = Thrust(0.2, 0.3, 12.0).plus(1.5, -1.0)
    down = QuaternionBase([thrust.roll, -thrust.tilt, 0.0]).dcm[:, 2]
    assert -thrust.specific * down == pytest.approx([3.777553, 2.546242, -11.235520])
