"""The reduced problem as an `AcadosOcp` of one stage: for a tree, or a tube that has no stages.

The whole remaining tree is one acados stage. Its control is y, the change of the nodes' inputs, and
the bound γ:

    min γ    with  rows(y) − γ ≤ limits  for the cost's cases,  rows(y) ≤ limits  for the others

`rows` flies the nonlinear closed loop under each case's scenario. It is an external function, the
same compiled rollout that the search uses, so acados solves for exactly what is then checked: any
root, any blend of nodes, any cost. Its gradients are the search's adjoints, and its Hessian their
finite differences. acados does the regularisation, the QP and the step. The limits are soft, so
there is always a step.

generation.py runs this file.
"""

from typing import Any

ROWS = "uaro_rows"
ADDRESS_PARTS = 2  # the first parameters tell `rows` which reduced problem it is asked about
FAR_BELOW = -1e3  # acados 0.2.2 has no one-sided constraint
PRICE, STIFFNESS = 30.0, 300.0  # of a violation and of its square, all in usual sizes
QP_ITERATIONS = 30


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


def ocp(declared: str, *counts: str) -> Any:
    """`declared` is a library of the `declarations` for `counts`: the variables and the cases."""
    import casadi as ca
    import numpy as np

    from acados_template import AcadosOcp

    variables, cases = map(int, counts)
    ca.GlobalOptions.setMaxNumDir(variables + 2)  # or CasADi asks for a Jacobian once for each 64
    y, gamma = ca.MX.sym("y", variables), ca.MX.sym("gamma")
    address, is_cost = ca.MX.sym("address", ADDRESS_PARTS), ca.MX.sym("is_cost", cases)
    damping = ca.MX.sym("damping", variables, variables)
    made = AcadosOcp()
    model = made.model
    model.name = solver_name(variables)
    model.u, model.p = ca.vertcat(y, gamma), ca.vertcat(address, is_cost, ca.vec(damping))
    model.x = ca.MX.sym("unused")  # acados needs a state
    model.disc_dyn_expr = model.x
    model.cost_expr_ext_cost = gamma
    model.cost_expr_ext_cost_custom_hess = ca.diagcat(damping, ca.MX(2, 2))
    model.con_h_expr = ca.external(ROWS, declared)(y, address) - is_cost * gamma
    made.parameter_values = np.zeros(model.p.numel())
    made.dims.N = 1

    limits = made.constraints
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
    made.cost.cost_type = "EXTERNAL"
    made.cost.zl = made.cost.zu = np.full(cases, PRICE)
    made.cost.Zl = made.cost.Zu = np.full(cases, STIFFNESS)

    options = made.solver_options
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
    return made
