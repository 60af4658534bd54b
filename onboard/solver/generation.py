"""Has acados_template write the C of one `AcadosOcp` into the current folder.

This file runs as a program, in a process and a folder of its own: acados_template prints, changes
the current folder and reads the environment. Its arguments are acados_template's folder, acados'
own, a file with a function `ocp`, and that function's arguments.
"""

import importlib.util
import os
import runpy
import subprocess
import sys
from pathlib import Path

TEMPLATES = (
    "acados_solver.in.c",
    "acados_solver.in.h",
    "model.in.h",
    "constraints.in.h",
    "cost.in.h",
)


def generate(package: Path, install: Path, definition: str, arguments: list[str]) -> None:
    renderer = install / "bin" / "t_renderer"
    os.environ["ACADOS_SOURCE_DIR"] = str(install)
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(package)
    os.environ["TERA_PATH"] = str(renderer)
    # By its path, since a user's own acados_template may come first on PYTHONPATH.
    spec = importlib.util.spec_from_file_location("acados_template", package / "__init__.py")
    assert spec is not None and spec.loader is not None
    template = sys.modules["acados_template"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(template)

    def render(name: str, written: str, folder: str, description: str) -> None:
        """acados_template's own passes the paths through a shell, unquoted."""
        if name in TEMPLATES:
            Path(folder).mkdir(exist_ok=True)
            words = [renderer, "c_templates_tera/*", name, description, Path(folder, written)]
            subprocess.run(list(map(str, words)), cwd=package, check=True)

    template.acados_ocp_solver.render_template = render
    template.AcadosOcpSolver.generate(runpy.run_path(definition)["ocp"](*arguments))


if __name__ == "__main__":
    generate(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], sys.argv[4:])
