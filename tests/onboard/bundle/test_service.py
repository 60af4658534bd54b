"""The sample unit, read as systemd would, and the files that a flight leaves under it."""

import os
import stat

from onboard.bundle.packing import TEMPLATES
from tests.onboard.flight_log.flights import recorded
from uaro import Plan


def test_any_user_can_copy_the_services_logs(tmp_path, plan_file):
    text = (TEMPLATES / "uaro-fly.service").read_text()
    unit = dict(line.split("=", 1) for line in text.splitlines() if line[:1].isalpha())
    # A dynamic user's state lies in /var/lib/private, whose mode is 0700.
    assert "DynamicUser" not in unit
    assert f"useradd --system --user-group {unit['User']}\n" in text
    assert unit["ExecStart"].endswith(f"--log /var/lib/{unit['StateDirectory']}")
    assert int(unit["StateDirectoryMode"], 8) == 0o755

    plan = Plan.load(plan_file("corridor-climb"))
    before = os.umask(int(unit["UMask"], 8))
    try:
        folder = recorded(tmp_path, plan)
    finally:
        os.umask(before)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o755
    assert [stat.S_IMODE(file.stat().st_mode) for file in folder.iterdir()] == [0o644] * 4
