import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.hil.simulator.client import Direct, named
from uaro.errors import BadInput

OWN_MISSION = """
import casadi as ca
import uaro
from uaro.vehicle import Signal, Vehicle

# Depth in centimetres below a ceiling 3 m up, and the input in g.
problem = uaro.Problem(
    x0=[300.0, 0.0],
    horizon=4,
    inputs=uaro.Box([0.5], [1.5]),
    disturbances=uaro.Box([0.25], [0.25]),
    dynamics=uaro.discretise(
        lambda x, u, w: [-100 * x[1], 9.81 * (u[0] - 1) - 2 * x[1] + w[0]], 0.5
    ),
    cost=lambda x, u, w: x[-1][0],
    vehicle=Vehicle(
        [Signal("height", -100, 300), "climb_rate"], [Signal("specific_thrust", 1 / 9.81)], [1, 1]
    ),
)
"""


def armed(mission="planar-quadrotor", **options):
    client = Direct(mission, **options)
    client.stream(30, 32)
    assert client.command(400, 1) == 0
    return client


def test_it_waits_at_the_start_until_it_is_armed_and_commanded():
    client = Direct("planar-quadrotor", ["x0=[0.25,0,2,0.5,0.125,0]"])
    assert {message.get_type() for message in client.run(1)} == {"HEARTBEAT"}
    client.stream(30, 32)
    client.motors(2, 2)
    client.run(1)
    assert client.command(400, 1) == 0
    client.run(1)
    position = client.last("LOCAL_POSITION_NED")
    assert (position.x, position.y, position.z, position.vz) == (0.25, 0, -2, -0.5)
    assert client.last("ATTITUDE").pitch == pytest.approx(-0.125)


def test_full_thrust_reaches_the_height_of_constant_acceleration():
    client = armed(disturbance="none")
    client.motors(2, 2)
    client.run(2.5)
    assert client.last("LOCAL_POSITION_NED").z == pytest.approx(-(4 / 0.15 - 9.81) * 2.5**2 / 2)


@pytest.mark.parametrize(("heading", "north", "east"), [(0, 1, 0), (90, 0, 1), (180, -1, 0)])
def test_motor_1_lowers_the_nose_and_moves_along_the_heading(heading, north, east):
    client = armed(disturbance="none", heading_degrees=heading)
    client.motors(1.0078125, 1.0)
    client.run(0.5)
    attitude, position = client.last("ATTITUDE"), client.last("LOCAL_POSITION_NED")
    assert attitude.pitchspeed == pytest.approx(-0.3125)
    assert attitude.pitch == pytest.approx(-0.078125)
    assert abs(attitude.yaw) == pytest.approx(math.radians(heading))
    distance = math.hypot(position.x, position.y)
    assert (position.x / distance, position.y / distance) == pytest.approx((north, east))


def test_a_scheduled_flight_follows_the_papers_equations_with_each_steps_disturbance():
    inputs = [(1.5, 1.5), (1.0, 1.03125), (2.0, 1.9375), (0.5, 0.5)]
    client = armed(disturbance="corners", seed=3)
    for k, (first, second) in enumerate(inputs):
        client.motors(0, 0, time_us=507_000 + 500_000 * k)
        client.motors(first, second, time_us=507_000 + 500_000 * k)
    client.run(3)
    samples = client.truth("sample")
    assert [sample["time_s"] for sample in samples[:3]] == [0.507, 1.007, 1.507]
    x = np.zeros(6)
    for (u1, u2), sample in zip(inputs, samples, strict=False):
        (w,) = sample["disturbance"]
        assert abs(w) == pytest.approx(0.001)

        def rates(_, x, u1=u1, u2=u2, w=w):
            a = (u1 + u2) / 0.15
            spin = (0.1 * (u1 - u2) + w) / 0.00125
            return [x[1], a * np.sin(x[4]), x[3], a * np.cos(x[4]) - 9.81, x[5], spin]

        x = solve_ivp(rates, (0, 0.5), x, rtol=1e-11, atol=1e-12).y[:, -1]
    (end,) = [m for m in named(client.heard, "LOCAL_POSITION_NED") if m.time_boot_ms == 2507]
    assert (end.x, end.vx, -end.z, -end.vz) == pytest.approx(x[:4], abs=1e-5)


def test_a_late_copy_of_an_old_command_is_ignored():
    client = armed(disturbance="none")
    client.motors(0.75, 0.75, time_us=200_000)
    client.run(0.14)
    client.motors(2, 2, time_us=100_000)
    client.run(1)
    assert client.last("LOCAL_POSITION_NED").vz == pytest.approx(-0.19)


def test_hold_stops_it_and_disarming_starts_a_new_flight():
    client = armed()
    client.motors(2, 2)
    client.run(0.4)
    assert client.command(176, 1, 2) == 0
    client.run(1, lambda: client.motors(2, 2))
    assert client.last("LOCAL_POSITION_NED").z == pytest.approx(-1.3485, abs=1e-3)
    assert (client.command(400, 0), client.command(400, 1)) == (0, 0)
    assert client.last("LOCAL_POSITION_NED").z == 0
    client.motors(2, 2)
    client.run(0.1)
    first, second = client.truth("sample")
    assert first["disturbance"] != second["disturbance"]


def test_corridor_climb_follows_its_lags():
    client = armed("corridor-climb", settings=["tilt_lag=0.2"], disturbance="none")
    client.stream(105)
    client.attitude(0.6, pitch=-0.3)
    client.run(0.2)
    assert client.last("ATTITUDE").pitch == pytest.approx(-0.3 * (1 - math.exp(-1)), abs=1e-6)
    imu = client.last("HIGHRES_IMU")
    assert (imu.xacc, imu.zacc) == pytest.approx((0, -11.772 + 1.962 * math.exp(-2)), abs=1e-4)


def test_a_users_mission_flies_by_its_own_equation_and_mapping(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MISSION)
    client = armed(str(tmp_path / "own.py"))
    client.attitude(0.625)
    client.run(1)
    final_speed = (9.81 * 0.25 + 0.25) / 2
    position = client.last("LOCAL_POSITION_NED")
    assert -position.vz == pytest.approx(final_speed * (1 - math.exp(-2)))
    assert -position.z == pytest.approx(final_speed * (1 - (1 - math.exp(-2)) / 2))


def test_an_equation_that_blows_up_ends_with_a_message(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MISSION.replace("- 2 * x[1]", "+ ca.log(x[1] - 1)"))
    client = armed(str(tmp_path / "own.py"))
    client.attitude(0.5)
    with pytest.raises(BadInput, match="diverged"):
        client.run(1)


@pytest.mark.parametrize(("scale", "largest"), [(1, 0.5), (3, 1.5)])
def test_disturbances_fill_their_set_or_its_multiple(scale, largest):
    client = armed("corridor-climb", settings=["step=0.02"], disturbance_scale=scale)
    client.attitude(0.5)
    client.run(4)
    drawn = np.array([sample["disturbance"] for sample in client.truth("sample")])
    assert np.abs(drawn).max() <= largest
    assert drawn.min(axis=0).max() < -0.9 * largest < 0.9 * largest < drawn.max(axis=0).min()
