"""A tube's nominal path as an `AcadosOcp`: a stage for each step, with the model's own dynamics.

States and controls are changes from the nominal path of the policy in hand, in usual sizes. acados
differentiates the dynamics twice, and takes one real-time iteration. The cost and the constraints
differ from step to step, so csrc/staged_problem.c gives them to each stage as data: the cost to
second order, and each row to first order, with its limit tightened. The rows are soft.

generation.py runs this file.
"""

from typing import Any

NAME = "tube"
FAR_BELOW = -1e3  # acados 0.2.2 has no one-sided constraint
PRICE, STIFFNESS = 30.0, 300.0  # of a violation and of its square, all in usual sizes
QP_ITERATIONS = 30


def ocp(dynamics_file: str, *counts: str) -> Any:
    """`dynamics_file` holds a CasADi function from x, u and the rest to the next state. `counts`
    are the inputs that a stage carries over, its rows, and the last stage's rows."""
    import casadi as ca
    import numpy as np

    from acados_template import AcadosOcp

    dynamics = ca.Function.load(dynamics_file)
    carried, rows, end_rows = map(int, counts)
    nx, nu, others = map(dynamics.numel_in, range(3))
    dx, du = ca.SX.sym("dx", nx + carried), ca.SX.sym("du", nu)
    change = ca.vertcat(du, dx)
    width = change.numel()
    # In the order that staged_problem.c writes them.
    counts_by_name = {
        "gradient": width,
        "hessian": width**2,
        "live": 1,
        "x": nx,
        "x_size": nx,
        "x_next": nx,
        "u": nu,
        "u_size": nu,
        "rest": others,
    }
    p = {name: ca.SX.sym(name, count) for name, count in counts_by_name.items()}
    x_next = dynamics(p["x"] + p["x_size"] * dx[:nx], p["u"] + p["u_size"] * du, p["rest"])
    moved = ca.vertcat((x_next - p["x_next"]) / p["x_size"], du[:carried] if carried else [])
    hessian = ca.reshape(p["hessian"], width, width)

    def cost(at: slice) -> Any:
        return ca.dot(p["gradient"][at], change[at]) + ca.bilin(hessian[at, at], change[at]) / 2

    made = AcadosOcp()
    model = made.model
    model.name, model.x, model.u, model.p = NAME, dx, du, ca.vertcat(*p.values())
    model.disc_dyn_expr = p["live"] * ca.cse(moved)  # a stage that is not live leads to the start
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = cost(slice(None)), cost(slice(nu, None))
    model.cost_expr_ext_cost_custom_hess = hessian
    model.cost_expr_ext_cost_custom_hess_e = hessian[nu:, nu:]
    made.cost.cost_type = made.cost.cost_type_e = "EXTERNAL"
    made.parameter_values = np.zeros(model.p.numel())
    made.dims.N = 1  # each solver is made with a length of its own

    limits = made.constraints
    limits.x0 = np.zeros(dx.numel())
    limits.idxbu, limits.lbu, limits.ubu = np.arange(nu), -np.ones(nu), np.ones(nu)
    limits.D = np.zeros((rows, nu))
    for end, count in (("", rows), ("_e", end_rows)):
        setattr(limits, f"C{end}", np.zeros((count, dx.numel())))
        setattr(limits, f"lg{end}", np.full(count, FAR_BELOW))
        setattr(limits, f"ug{end}", np.ones(count))
        setattr(limits, f"idxsg{end}", np.arange(count))
        for name, price in (("zl", PRICE), ("zu", PRICE), ("Zl", STIFFNESS), ("Zu", STIFFNESS)):
            setattr(made.cost, f"{name}{end}", np.full(count, price))

    options = made.solver_options
    options.tf = 1.0
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "EXACT"
    options.regularize_method = "MIRROR"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = QP_ITERATIONS
    options.qp_tol = 1e-6
    return made
