"""A mission's constants, bias and noise, in the vehicle and on the wire."""

import math

import numpy as np
import pytest

from tests.hil.simulator.client import Direct, named

LAGS = {"tilt_lag": (0.14, 0.24), "thrust_lag": (0.035, 0.09)}
RANGES = np.array([*LAGS.values(), (0.15, 1.0), (0.88, 1.12)])
LIFT = """
import uaro
centimetres = [uaro.Signal("height", 100.0), uaro.Signal("climb_rate", 100.0)]
problem = uaro.Problem(
    x0=[0.0, 0.0],
    horizon=4,
    inputs=uaro.Box([5.0], [15.0]),
    disturbances=uaro.Box([0.0], [0.0]),
    dynamics=uaro.discretise(lambda x, u, w, p: [x[1], p[0] * (u[0] - 9.81) + w[0]], 0.25),
    cost=lambda x, u, w: -x[-1][0],
    constants=uaro.Box([0.5], [1.5]),
    bias=uaro.Box([-20.0, 0.0], [20.0, 0.0]),
    vehicle=uaro.Vehicle(centimetres, ["specific_thrust"], [1, 1]),
)
"""


def flown(mission, seconds, thrust, pitch=0.0, **options):
    client = Direct(mission, **options)
    client.stream(32)
    assert client.command(400, 1) == 0
    client.run(seconds, lambda: client.attitude(thrust / 19.62, pitch))
    return client


def constants(kind, seeds):
    clients = (Direct("gate-dash", disturbance=kind, seed=seed) for seed in seeds)
    return np.array([client.truth("drawn")[0]["constants"] for client in clients])


def test_constants_are_drawn_from_their_ranges_by_the_seed():
    assert constants("none", [1])[0] == pytest.approx(RANGES.mean(axis=1))
    corners, inside = constants("corners", [1, 2]), constants("random", [1, 2, 1])
    assert np.isclose(corners[..., None], RANGES).any(axis=-1).all()
    assert ((RANGES[:, 0] < inside) & (inside < RANGES[:, 1])).all()
    assert (inside[0] == inside[2]).all() and (inside[0] != inside[1]).all()


def test_the_vehicle_has_the_drawn_constants_and_scales_only_the_thrust_beyond_a_hovers():
    client = flown("shaft-climb", 0.3, 11.81, -0.1, settings=["wind=0"], seed=3)
    tilt_lag, thrust_lag, _, scale = client.truth("drawn")[0]["constants"]
    signals = client.truth("sample")[1]["signals"]
    assert signals["tilt"] == pytest.approx(0.1 * (1 - math.exp(-0.25 / tilt_lag)), rel=1e-4)
    more = 2 * scale * (1 - math.exp(-0.25 / thrust_lag))
    assert signals["specific_thrust"] == pytest.approx(9.81 + more, abs=1e-4)


def test_the_disturbance_pushes_along_all_three_axes():
    client = flown("shaft-climb", 0.3, 9.81, settings=["drag=0"], disturbance="corners")
    first, second = client.truth("sample")
    assert np.abs(first["disturbance"]) == pytest.approx([0.5, 0.5, 1.0])
    speeds = [second["signals"][name] for name in ("forward_speed", "right_speed", "climb_rate")]
    assert speeds == pytest.approx(0.25 * np.array(first["disturbance"]), abs=1e-5)


def test_the_whole_bias_and_a_quarter_of_the_noise_are_reported_and_recorded():
    client = flown("shaft-climb", 1.0, 11.0, disturbance="corners", seed=1)
    bias = np.array(client.truth("drawn")[0]["bias"][:6])
    assert np.abs(bias) == pytest.approx([0.11] * 3 + [0.08] * 3)
    heard = {m.time_boot_ms: m for m in named(client.heard, "LOCAL_POSITION_NED")}
    samples = client.truth("sample")
    for sample in samples:
        m, noise = heard[round(1e3 * sample["time_s"])], np.array(sample["noise"][:6])
        assert np.abs(noise) == pytest.approx([0.11 / 4] * 3 + [0.12 / 4] * 3)
        true = np.array(list(sample["signals"].values())[:6])
        assert [m.x, m.y, -m.z, m.vx, m.vy, -m.vz] == pytest.approx(true + bias + noise, abs=1e-5)
    assert len({tuple(sample["noise"]) for sample in samples}) == len(samples) > 3


def test_a_users_equation_gets_drawn_constants_and_a_bias_in_its_own_units(tmp_path):
    (tmp_path / "lift.py").write_text(LIFT)
    client = flown(str(tmp_path / "lift.py"), 0.3, 11.81, disturbance="corners")
    (drawn,), sample = client.truth("drawn"), client.truth("sample")[1]
    assert drawn["constants"] in ([0.5], [1.5])
    assert sample["signals"]["climb_rate"] == pytest.approx(drawn["constants"][0] * 2 * 0.25 / 100)
    assert client.last("LOCAL_POSITION_NED").z == pytest.approx(
        -np.sign(drawn["bias"][0]) * 0.2, abs=0.002
    )
