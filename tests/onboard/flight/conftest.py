import pytest

import uaro


@pytest.fixture(scope="session")
def climb(plan_file):
    return uaro.Plan.load(plan_file("corridor-climb"))


@pytest.fixture(scope="session")
def quadrotor(plan_file):
    return uaro.Plan.load(plan_file("planar-quadrotor", scheme="rk4"))


@pytest.fixture(scope="session")
def shaft_climb(plan_file):
    return uaro.Plan.load(plan_file("shaft-climb"))
