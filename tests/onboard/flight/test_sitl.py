"""Opt-in: arms, configures and flies the real autopilot that UARO_SITL_URL names."""

import json
import os
from pathlib import Path

import pytest

from firmware_bridge import LinkOptions
from firmware_bridge.connection import connect

EXAMPLES = Path(__file__).parents[3] / "examples"
MISSIONS = {3: "arducopter_sitl.toml", 12: "px4_sitl.toml"}  # by MAV_AUTOPILOT


@pytest.mark.skipif("UARO_SITL_URL" not in os.environ, reason="set UARO_SITL_URL to a SITL's URL")
def test_the_example_mission_keeps_its_guarantee_on_real_firmware(uaro_command, tmp_path):
    url, plan = os.environ["UARO_SITL_URL"], tmp_path / "climb.plan"
    with connect(LinkOptions(url, timeout_s=60)) as connection:
        mission = EXAMPLES / MISSIONS[connection.identity.autopilot]
    planned = uaro_command("plan", mission, "-o", plan)
    assert planned.returncode == 0, planned.stderr
    options = ("--arm", "--configure", "--timeout", 60, "--log", tmp_path, "--json")
    result = uaro_command("fly", plan, "--connect", url, *options)
    print(result.stdout)
    flight = json.loads(result.stdout)
    assert (flight["outcome"], flight["guarantee_held"], flight["landed"]) == (
        "completed",
        True,
        True,
    )
    assert flight["cost"] <= flight["bound"]
