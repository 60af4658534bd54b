"""Real firmware through `uaro hil`, where UARO_ARDUCOPTER or UARO_PX4 names its SITL binary."""

import json
import os

import pytest

BINARIES = {"ardupilot": "UARO_ARDUCOPTER", "px4": "UARO_PX4"}
CAMPAIGN = """
take_off = 4
[[flights]]
name = "still"
[[flights]]
name = "gusty"
wind = [4, 135]
gust = 0.5
gust_time = 2
heading = 70
[[flights]]
name = "pilot"
events = ["takeover@1.5"]
expect = "aborted"
[[flights]]
name = "link"
events = ["cut:2@1"]
expect = "aborted"
"""


@pytest.mark.parametrize("autopilot", BINARIES)
def test_the_default_shaft_climb_flies_in_still_air_and_in_gusts(
    autopilot, plan_file, uaro_command, tmp_path
):
    if not (binary := os.environ.get(BINARIES[autopilot])):
        pytest.skip(f"set {BINARIES[autopilot]} to its SITL binary")
    campaign = tmp_path / "campaign.toml"
    campaign.write_text(f"plan = '{plan_file('shaft-climb')}'\nautopilot = '{autopilot}'{CAMPAIGN}")
    done = uaro_command("hil", campaign, "--firmware", binary, "-o", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    still, gusty, pilot, link = json.loads(done.stdout)["flights"]
    for flight in (still, gusty):
        assert flight["guarantee_held"] and flight["truly_held"]
        assert flight["true_cost"] < -6
    assert {"ardupilot": "LOITER", "px4": "Position"}[autopilot] in pilot["reason"]
    assert link["reason"].startswith("lost link")
