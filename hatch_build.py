"""Build hook: bundles acados as data of `onboard`, where it cannot meet a user's own. qpOASES,
which uaro never calls, is left out."""

import shutil
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import acados
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

DATA = "onboard/_acados"


def bundled() -> Iterator[tuple[Path, str]]:
    """Each file, and where it goes."""
    install, template = Path(acados.DIR), Path(acados.TEMPLATE_DIR)
    for pattern in ("bin/t_renderer", "lib/lib*", "include/**/*.h"):
        for file in install.glob(pattern):
            if "qpOASES_e" not in str(file.relative_to(install)):
                yield file, f"{DATA}/{file.relative_to(install)}"
    for file in template.rglob("*"):
        if file.is_file() and "__pycache__" not in file.parts:
            yield file, f"{DATA}/python/acados_template/{file.relative_to(template)}"


class BundleAcados(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        for file, target in bundled():
            if version == "editable":
                # An editable install imports from the checkout, so the files go there.
                copy = Path(self.root, target)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.unlink(missing_ok=True)
                shutil.copy(file, copy)
            else:
                build_data["force_include"][str(file)] = target
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{platform}"
