import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import offline
import onboard
import uaro
from tests.reference_problems import integrator
from uaro.scenario_tree import Axis

VERSION_1 = Path(__file__).with_name("version_1.plan")


@pytest.fixture(scope="module")
def plan():
    return offline.solve(integrator())


def test_a_plan_comes_back_whole(plan, tmp_path):
    plan.save(tmp_path / "a.plan")
    assert uaro.Plan.load(tmp_path / "a.plan").to_bytes() == plan.to_bytes()
    assert [file.name for file in tmp_path.iterdir()] == ["a.plan"]


def test_a_version_1_plan_still_opens_and_keeps_its_bound():
    plan = uaro.Plan.load(VERSION_1)
    assert plan.bound == pytest.approx(1.41146, abs=1e-3)
    controller, x, cost = onboard.Controller(plan), 1.0, 0.0
    for _ in range(3):
        (u,) = controller.step([x]).input
        x, cost = x + 0.3 * np.sin(x) + u + 0.5, cost + 0.5 * u**2
    assert cost + x**2 == pytest.approx(1.41146, abs=1e-3)


def test_reading_a_plan_needs_no_casadi():
    code = (
        f"import sys; sys.modules['casadi'] = None; import uaro; uaro.Plan.load({str(VERSION_1)!r})"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_plan_saved_again_by_an_editor_reads_the_same(plan, tmp_path, encoding):
    text = json.dumps(json.loads(plan.to_bytes()), indent=1).replace("\n", "\r\n")
    (tmp_path / "a.plan").write_bytes(text.encode(encoding))
    assert uaro.Plan.load(tmp_path / "a.plan").to_bytes() == plan.to_bytes()


def test_a_plan_whose_whole_numbers_lost_their_points_reads_the_same(plan):
    """As `jq .` writes them."""
    plain = re.sub(rb"(?<=[:,\[])(-?\d+)\.0(?=[,\]}])", rb"\1", plan.to_bytes())
    assert plain != plan.to_bytes()
    assert uaro.Plan.from_bytes(plain).bound == plan.bound


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data.replace(b'"bound":1.', b'"bound":0.'), "checksum"),
        (lambda data: data.replace(b'"version":', b'"version":9'), "Upgrade uaro"),
        (lambda data: data[:90] + b"\xff" + data[91:], "damaged"),
        (lambda data: b"", "not a plan"),
        (lambda data: b'model = "planar-quadrotor"', "not a plan"),
    ],
)
def test_a_damaged_plan_is_refused(plan, tmp_path, damage, message):
    (tmp_path / "a.plan").write_bytes(damage(plan.to_bytes()))
    with pytest.raises(uaro.BadInput, match=message):
        uaro.Plan.load(tmp_path / "a.plan")


def test_a_failed_save_leaves_the_old_plan(plan, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.plan").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(uaro.Unavailable, match="No space left"):
        plan.save(tmp_path / "a.plan")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("degree", "knots"), [(1, [-1, 1]), (2, [-1, 1]), (2, [-1, 0.2, 0.5, 1])])
def test_branches_blend_as_b_splines(degree, knots):
    from scipy.interpolate import BSpline

    axis, z = Axis(np.array(knots, float), degree), np.linspace(-1.2, 1.2, 25)
    spline = BSpline([-1] * degree + knots + [1] * degree, np.eye(axis.branches), degree)
    assert axis.shares(z) == pytest.approx(spline(z))
