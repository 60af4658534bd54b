"""What `pip install .` puts on a user's machine."""

import subprocess
import sys
import zipfile
from pathlib import Path


def test_the_wheel_keeps_acados_private_and_has_no_qpoases(tmp_path):
    words = "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, Path(__file__).parents[1]
    subprocess.run([sys.executable, "-m", "pip", *words], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
    top = {name.split("/")[0] for name in names if ".dist-info" not in name}
    assert top == {"uaro", "offline", "onboard", "firmware_bridge", "hil"}
    assert {"onboard/_acados/lib/libacados.so", "onboard/route/csrc/leg.c"} <= set(names)
    assert not [name for name in names if "qpOASES_e" in name]
