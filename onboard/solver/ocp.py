"""The reduced problem as an `AcadosOcp`, and the C solver that acados_template generates from it.

The whole remaining tree is one acados stage. Its control is y, the change of the nodes' inputs, and
the bound γ:

    min γ    with  rows(y) − γ ≤ limits  for the cost's cases,  rows(y) ≤ limits  for the others

`rows` flies the nonlinear closed loop under each case's scenario. It is an external function, the
same compiled rollout that the search uses, so acados solves for exactly what is then checked: any
root, any blend of nodes, any cost. acados evaluates it and its first and second derivatives at its
own iterates, and does the regularisation, the QPs and the steps. The limits are soft, so there is
always a step.

This file runs as a program, in a process and a folder of its own: acados_template prints, changes
the current folder and reads the environment.
"""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROWS = "uaro_rows"
ADDRESS_PARTS = 2  # the first parameters tell `rows` which reduced problem it is asked about
FAR_BELOW = -1e3  # acados 0.2.2 has no one-sided constraint
PRICE, STIFFNESS = 30.0, 300.0  # of a violation and of its square, all in usual sizes
QP_ITERATIONS = 30
TEMPLATES = (
    "acados_solver.in.c",
    "acados_solver.in.h",
    "model.in.h",
    "constraints.in.h",
    "cost.in.h",
)


def solver_name(variables: int) -> str:
    """Each size has its own, since two solvers of one name would share their symbols."""
    return f"reduced_{variables}"


def declarations(variables: int, cases: int) -> str:
    """C that tells CasADi the shapes of `rows` and its derivatives; csrc/reduced_problem.c has
    their bodies. A shape is its rows, its columns, and whether it is dense or all zero."""
    y, address, h = (variables, 1, True), (ADDRESS_PARTS, 1, True), (cases, 1, True)

    def zero(of: tuple[int, int, bool], by: tuple[int, int, bool] = (1, 1, True)) -> Any:
        return of[0], by[0], False

    second = [zero(of, by) for of in (y, address) for by in (y, address, h, h)]
    functions = {
        ROWS: ([y, address], [h]),
        f"jac_{ROWS}": ([y, address, zero(h)], [(cases, variables, True), zero(h, address)]),
        f"adj1_{ROWS}": ([y, address, zero(h), h], [y, zero(address)]),
        f"jac_adj1_{ROWS}": (
            [y, address, zero(h), h, zero(y), zero(address)],
            [(variables, variables, True), *second[1:]],
        ),
    }
    lines = ["#pragma GCC visibility push(default)"]
    for name, sides in functions.items():
        lines.append(f"int {name}(void) {{ return 1; }}")
        for side, shapes in zip(("in", "out"), sides, strict=True):
            patterns = [
                [rows, columns, *([1] if dense else [0] * (columns + 1))]
                for rows, columns, dense in shapes
            ]
            listed = ", ".join(f"(const long long[]){{{', '.join(map(str, p))}}}" for p in patterns)
            lines += [
                f"static const long long *{name}_{side}[] = {{{listed}}};",
                f"long long {name}_n_{side}(void) {{ return {len(shapes)}; }}",
                f"const long long *{name}_sparsity_{side}(long long i) "
                f"{{ return {name}_{side}[i]; }}",
            ]
    return "\n".join(lines) + "\n"


def reduced_ocp(variables: int, cases: int, declared: Path) -> Any:
    import casadi as ca
    import numpy as np

    from acados_template import AcadosOcp

    y, gamma = ca.MX.sym("y", variables), ca.MX.sym("gamma")
    address, is_cost = ca.MX.sym("address", ADDRESS_PARTS), ca.MX.sym("is_cost", cases)
    damping = ca.MX.sym("damping", variables, variables)
    ocp = AcadosOcp()
    model = ocp.model
    model.name = solver_name(variables)
    model.u, model.p = ca.vertcat(y, gamma), ca.vertcat(address, is_cost, ca.vec(damping))
    model.x = ca.MX.sym("unused")  # acados needs a state
    model.disc_dyn_expr = model.x
    model.cost_expr_ext_cost = gamma
    model.cost_expr_ext_cost_custom_hess = ca.diagcat(damping, ca.MX(2, 2))
    model.con_h_expr = ca.external(ROWS, str(declared))(y, address) - is_cost * gamma
    ocp.parameter_values = np.zeros(model.p.numel())
    ocp.dims.N = 1

    limits = ocp.constraints
    limits.x0 = np.zeros(1)
    limits.idxbu, limits.lbu, limits.ubu = (
        np.arange(variables),
        -np.ones(variables),
        np.ones(variables),
    )
    limits.idxsh, limits.lh, limits.uh = (
        np.arange(cases),
        np.full(cases, FAR_BELOW),
        np.zeros(cases),
    )
    ocp.cost.cost_type = "EXTERNAL"
    ocp.cost.zl = ocp.cost.zu = np.full(cases, PRICE)
    ocp.cost.Zl = ocp.cost.Zu = np.full(cases, STIFFNESS)

    options = ocp.solver_options
    options.tf = 1.0
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP"
    options.nlp_solver_max_iter = 1
    options.hessian_approx = "EXACT"
    options.regularize_method = "MIRROR"
    options.qp_solver = "FULL_CONDENSING_HPIPM"
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = QP_ITERATIONS
    options.tol = 1e-6
    return ocp


def generate(variables: int, cases: int, declared: Path, package: Path, install: Path) -> None:
    """Write the solver's C into the current folder, with the acados_template at `package`."""
    import casadi as ca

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
    ca.GlobalOptions.setMaxNumDir(variables + 2)  # or CasADi asks for a Jacobian once for each 64
    template.AcadosOcpSolver.generate(reduced_ocp(variables, cases, declared))


if __name__ == "__main__":
    generate(int(sys.argv[1]), int(sys.argv[2]), *map(Path, sys.argv[3:]))
