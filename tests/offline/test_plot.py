import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

import offline
import uaro
from offline import maps, plot


@pytest.fixture(scope="module")
def own_plan():
    unit = uaro.Box([-1], [1])
    problem = uaro.Problem(
        [0.0],
        2,
        unit,
        unit,
        lambda x, u, w: x + u + w,
        lambda x, u, w: x[-1] ** 2,
        lambda x, u, w: [x[2] - 1.5],
        state_names=[r"$\cost$ <b>"],
    )
    return offline.solve(problem)


def lines(axes, colour):
    return [line for line in axes.lines if line.get_color() == colour and len(line.get_xdata())]


def test_a_vehicles_paths_are_drawn_between_the_corridors_walls(plan_file):
    plan = uaro.Plan.load(plan_file("planar-quadrotor"))
    corridor, *states = plot.figure(plan).axes
    assert {-1, 1} <= {line.get_xdata()[0] for line in lines(corridor, maps.LIMIT)}
    assert corridor.get_aspect() == 1 and corridor.get_ylabel() == "s: height above the start (m)"
    (band,) = corridor.patches
    assert np.abs(band.get_path().vertices[:, 0]).max() == pytest.approx(1, abs=0.06)
    assert all(len(axes.collections) == 1 and len(axes.lines) <= 2 for axes in states)


def test_a_map_shades_a_users_own_constraint(plan_file):
    def round_a_pillar(x, u):
        return {"pillar": 0.25 - (x[0] - 1) ** 2 - (x[1] - 1.5) ** 2}

    model = uaro.Multirotor().manoeuvre(lambda x, u, w: -x[-1][2], None, round_a_pillar).model
    above = plot.figure(
        dataclasses.replace(uaro.Plan.load(plan_file("shaft-climb")), model=model)
    ).axes[0]
    edge = np.concatenate([path.vertices for path in above.collections[-1].get_paths()])
    assert np.hypot(*(edge - [1.5, 1]).T) == pytest.approx(0.5, abs=0.01)


def test_the_gate_is_drawn_and_its_limit_at_the_end_is_no_wall(plan_file):
    figure = plot.figure(uaro.Plan.load(plan_file("gate-dash")))
    assert "m of the goal" in figure.get_suptitle()
    assert [axes.get_title() for axes in figure.axes[:3]] == ["From above", "From the side", ""]
    side = figure.axes[1]
    assert {"gate", "goal", "past a limit"} <= set(side.get_legend_handles_labels()[1])
    assert "limit" not in side.get_legend_handles_labels()[1]


def test_a_users_problem_is_drawn_as_states_against_steps(own_plan):
    (axes,) = plot.figure(own_plan).axes
    (limit,) = lines(axes, maps.LIMIT)
    np.testing.assert_equal(limit.get_ydata(), [np.nan, np.nan, 1.5])
    assert axes.get_xlabel() == "step"


def test_the_name_decides_the_format_and_users_text_stays_text(own_plan, tmp_path):
    plan = dataclasses.replace(own_plan, mission=r"$\x$.py")
    for name in ("p.PNG", "p.pdf", "p.svg"):
        plot.draw(plan, tmp_path / name)
    assert (tmp_path / "p.PNG").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "p.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(("name", "message"), [("p.txt", ".png"), ("no/p.png", "does not exist")])
def test_a_path_that_cannot_take_a_picture_is_refused(own_plan, tmp_path, name, message):
    with pytest.raises(uaro.BadInput, match=message):
        plot.draw(own_plan, tmp_path / name)
    assert not list(tmp_path.iterdir())
