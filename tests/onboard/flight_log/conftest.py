import pytest

from uaro import Plan


@pytest.fixture(scope="module")
def plan(plan_file):
    return Plan.load(plan_file("corridor-climb"))
