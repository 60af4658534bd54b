"""A tube's nominal path as an `AcadosOcp`: a stage for each step, with the model's own dynamics.

States and controls are changes from the nominal path of the policy in hand, in usual sizes. acados
differentiates the dynamics twice, and takes one real-time iteration. The cost and the constraints
differ from step to step, so csrc/staged_problem.c gives them to each stage as data: their
curvature, and each row to first order, with its limit tightened. The rows are soft.

A tightening stays fixed, yet a tube's width changes with its path. So the worst cases of the cost,
and of the rows that bind, are carried in extra states, which sum their slopes in the nodes. The
last state is the bound γ, which is minimised.

generation.py runs this file.
"""

from typing import Any

NAME = "tube"
FAR_BELOW = -1e3  # acados 0.2.2 has no one-sided constraint
PRICE, STIFFNESS = 30.0, 300.0  # of a violation and of its square, all in usual sizes
QP_ITERATIONS = 30


def ocp(dynamics_file: str, *counts: str) -> Any:
    """`dynamics_file` holds a CasADi function from x, u and the rest to the next state. `counts`
    are the inputs that a stage carries over, its rows, the last stage's, and the cases."""
    import casadi as ca
    import numpy as np

    from acados_template import AcadosOcp

    dynamics = ca.Function.load(dynamics_file)
    carried, rows, end_rows, cases = map(int, counts)
    nx, nu, others = map(dynamics.numel_in, range(3))
    du, dx = ca.SX.sym("du", nu), ca.SX.sym("dx", nx + carried)
    sums, gamma = ca.SX.sym("sums", cases), ca.SX.sym("gamma")
    change = ca.vertcat(du, dx)
    # In the order that staged_problem.c writes them.
    shapes = {
        "hessian": (change.numel(),) * 2,
        "slopes": (nu, cases),
        "gains": (nx, nu),
        "live": (1,),
        "x": (nx,),
        "x_size": (nx,),
        "x_next": (nx,),
        "u": (nu,),
        "u_size": (nu,),
        "rest": (others,),
    }
    p = {name: ca.SX.sym(name, *shape) for name, shape in shapes.items()}
    x_next = dynamics(p["x"] + p["x_size"] * dx[:nx], p["u"] + p["u_size"] * du, p["rest"])
    summed = sums + p["slopes"].T @ (du - p["gains"].T @ dx[:nx])
    moved = ca.vertcat((x_next - p["x_next"]) / p["x_size"], *du.elements()[:carried], summed)

    made = AcadosOcp()
    model = made.model
    model.name, model.x, model.u = NAME, ca.vertcat(dx, sums, gamma), du
    model.p = ca.veccat(*p.values())
    # A stage that is not live comes before the present step, and moves nothing.
    model.disc_dyn_expr = ca.vertcat(p["live"] * ca.cse(moved), gamma)
    model.cost_expr_ext_cost = ca.bilin(p["hessian"], change) / 2
    model.cost_expr_ext_cost_e = ca.bilin(p["hessian"][nu:, nu:], dx) / 2 + gamma
    made.cost.cost_type = made.cost.cost_type_e = "EXTERNAL"
    made.parameter_values = np.zeros(model.p.numel())
    made.dims.N = 1  # each solver is made with a length of its own

    limits, fixed = made.constraints, np.arange(model.x.numel() - 1)
    limits.idxbx_0 = limits.idxbxe_0 = fixed
    limits.lbx_0 = limits.ubx_0 = np.zeros(len(fixed))
    limits.idxbu, limits.lbu, limits.ubu = np.arange(nu), -np.ones(nu), np.ones(nu)
    limits.D = np.zeros((rows, nu))
    for end, count in (("", rows), ("_e", end_rows + cases)):
        setattr(limits, f"C{end}", np.zeros((count, model.x.numel())))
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
