"""The rigid body and its sensors, against RotorPy and against what their settings mean."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hil.firmware import quadrotor
from hil.firmware.quadrotor import Build, Quadrotor
from hil.firmware.sensors import GRADES, Gps

STEP_S = 0.00125
MIRROR = np.array([1, -1, -1])  # RotorPy's axes are forward, left and up


def signal_for(thrust_n):
    a, b = quadrotor.THRUST_EXPO, 1 - quadrotor.THRUST_EXPO
    return (math.sqrt(b * b + 4 * a * thrust_n / quadrotor.ROTOR_THRUST_N) - b) / (2 * a)


def hovering(build):
    body = Quadrotor(build)
    body.position = (0.0, 0.0, -1000.0)
    body.speeds = [math.sqrt(build.mass_kg * 9.81 / 4 / quadrotor.ROTOR_THRUST_N)] * 4
    return body, [signal_for(build.mass_kg * 9.81 / 4)] * 4


def fly(body, seconds, *given):
    for _ in range(round(seconds / STEP_S)):
        body.step(STEP_S, *given)


@pytest.mark.parametrize("build", [Build(), Build(2.2, 0.6, 0.08)])
def test_it_tumbles_through_a_wind_as_rotorpys_vehicle_does(build):
    multirotor = pytest.importorskip("rotorpy.vehicles.multirotor")
    from rotorpy.vehicles.hummingbird_params import quad_params

    body, _ = hovering(build)
    hover, wind = body.speeds[0], np.array([3.0, -4.0, 1.0])
    drag = build.drag_per_s * build.mass_kg / 4 / hover
    peer = multirotor.Multirotor(
        quad_params
        | dict(zip(("Ixx", "Iyy", "Izz"), quadrotor.INERTIA_KG_M2, strict=True))
        | dict.fromkeys(("c_Dx", "c_Dy", "c_Dz"), quadrotor.FRAME_DRAG_KG_M)
        | {"mass": build.mass_kg, "tau_m": build.motor_lag_s, "k_d": drag, "k_z": drag, "k_h": 0}
        | {"k_eta": 9.0, "k_m": 9.0 * quadrotor.TORQUE_PER_THRUST_M}
        # Front right and rear left spin counter-clockwise, so they turn the body clockwise.
        | {"rotor_directions": np.array([-1, -1, 1, 1])}
        | {
            "rotor_pos": dict(
                enumerate(0.177 * np.array([[1, -1, 0], [-1, 1, 0], [1, 1, 0], [-1, -1, 0]]))
            )
        },
        control_abstraction="cmd_motor_speeds",
    )
    state = {"x": MIRROR * body.position, "v": np.zeros(3), "q": np.array([0, 0, 0, 1.0])}
    state |= {"w": np.zeros(3), "wind": MIRROR * wind, "rotor_speeds": np.full(4, hover)}
    for speeds in hover * np.random.default_rng(3).uniform(0.93, 1.1, (15, 4)):
        fly(body, 0.1, [signal_for(9.0 * speed**2) for speed in speeds], tuple(wind))
        state = peer.step(state, {"cmd_motor_speeds": speeds}, 0.1)
    w, *xyz = body.attitude
    ours, theirs = Rotation.from_quat([*MIRROR * xyz, w]), Rotation.from_quat(state["q"])
    assert theirs.magnitude() > 0.5 and np.linalg.norm(state["v"]) > 3
    assert (ours.inv() * theirs).magnitude() < 0.01
    assert MIRROR * body.rates == pytest.approx(state["w"], abs=0.01)
    assert MIRROR * body.velocity == pytest.approx(state["v"], abs=0.02)
    assert MIRROR * body.position == pytest.approx(state["x"], abs=0.02)


def test_drag_is_the_acceleration_for_each_metre_a_second_in_a_hover_at_any_mass():
    for mass_kg in (1.0, 2.5):
        body, signals = hovering(Build(mass_kg, drag_per_s=0.5))
        body.step(STEP_S, signals, (0.0, 0.2, 0.0))
        assert body.acceleration == pytest.approx((0, 0.1, 0), abs=1e-3)


def test_a_battery_loses_its_share_of_the_thrust_in_a_minute_of_flight():
    body, signals = hovering(Build(battery_sag=0.1))
    body.flown_s = 59.0
    fly(body, 1.0, signals)
    assert body.specific_thrust == pytest.approx(0.9 * 9.81, rel=1e-3)


def test_it_comes_to_rest_level_on_the_ground_and_its_accelerometer_felt_all_of_it():
    body, felt = Quadrotor(Build()), np.zeros(3)
    body.position, body.rates = (0.0, 0.0, -0.05), (1.0, -1.0, 0.5)
    for _ in range(1600):
        body.step(STEP_S, [0.0, math.nan, -1.0, 0.0])
        felt += STEP_S * np.add(body.in_world(body.force), (0, 0, 9.81))
        assert math.hypot(*body.force) < 16 * 9.81
        assert felt == pytest.approx(body.velocity, abs=1e-9)
    assert body.on_ground and math.hypot(*body.velocity, *body.rates) < 1e-4
    assert body.force == pytest.approx((0, 0, -9.81), abs=1e-3)


@pytest.mark.parametrize("grade", GRADES)
def test_a_gps_errs_as_its_grade_says_and_a_fault_moves_its_position_alone(grade):
    body, errors = Quadrotor(Build()), []
    for seed in range(300):
        gps = Gps(GRADES[grade], 6_371_000, np.random.default_rng(seed))
        gps.offset_m = 7.0
        assert gps.read(0, body) is None and gps.read(50_000, body) is None
        fix = gps.read(100_000, body)
        errors.append([math.radians(fix.latitude_deg - 47.397742) * 6_371_000 - 7, fix.velocity[0]])
    stated = GRADES[grade].wander_m, GRADES[grade].speed_m_s
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx(stated, rel=0.15)
