import pytest

import uaro


@pytest.fixture(scope="session")
def plan(route_files):
    return uaro.Plan.load(route_files[1])
