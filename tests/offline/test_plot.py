import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

import offline
import uaro
from offline import plot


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
    assert sorted(line.get_xdata()[0] for line in lines(corridor, plot.LIMIT)) == [-1, 1]
    paths = np.array([line.get_xydata() for line in lines(corridor, plot.TRAJECTORY)])
    assert np.abs(paths[:, :, 0]).max() <= 1.001
    assert paths[:, -1, 1].min() == pytest.approx(51.447, abs=0.01)
    assert lines(states[5], plot.TRAJECTORY)[0].get_xdata().tolist() == [0, 0.5, 1, 1.5, 2, 2.5]


def test_a_users_problem_is_drawn_as_states_against_steps(own_plan):
    (axes,) = plot.figure(own_plan).axes
    (limit,) = lines(axes, plot.LIMIT)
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
