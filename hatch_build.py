"""Build hook: bundles acados' solver libraries and headers as data of `onboard`."""

import shutil
import sysconfig
from pathlib import Path
from typing import Any

import acados
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

DESTINATION = "onboard/_acados"


class BundleAcados(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        install = Path(acados.DIR)
        files = [
            *install.glob("lib/libblasfeo.*"),
            *install.glob("lib/libhpipm.*"),
            *install.glob("include/blasfeo/include/*.h"),
            *install.glob("include/hpipm/include/*.h"),
        ]
        for file in files:
            target = f"{DESTINATION}/{file.relative_to(install)}"
            if version == "editable":
                # An editable install imports `onboard` from the checkout, so the data goes there.
                copy = Path(self.root, target)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.unlink(missing_ok=True)
                shutil.copy(file, copy)
            else:
                build_data["force_include"][str(file)] = target
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{platform}"
