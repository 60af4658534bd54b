"""What is left of a route's present leg, as an `AcadosOcp` with a stage for each step.

Its state is δ, the move of the nominal path: position, speed and thrust, each north, east and up.
Its control is δu. Both follow the vehicle's linear model, which is a parameter, as are the targets,
the limits and the walls. So one solver serves every route. onboard/route/csrc/leg.c fills them in.

generation.py runs this file.
"""

from typing import Any

NAME = "leg"
FAR = 1e4  # acados 0.2.2 has no one-sided constraint
WALL_PRICE, WALL_STIFFNESS = 1e2, 1e3  # of a violation and of its square
QP_ITERATIONS = 25


def ocp(wall_count: str) -> Any:
    import casadi as ca
    import numpy as np

    from acados_template import AcadosOcp

    walls, nx, nu = int(wall_count), 9, 3
    x, u = ca.SX.sym("delta", nu, 3), ca.SX.sym("delta_u", nu)
    steps = [ca.SX.sym(name, 4, 3) for name in ("level", "vertical")]  # [A B], transposed
    both = ca.horzcat(x, u)

    made = AcadosOcp()
    model = made.model
    model.name, model.x, model.u, model.p = NAME, ca.vec(x), u, ca.veccat(*steps)
    model.disc_dyn_expr = ca.vec(ca.vertcat(both[:2, :] @ steps[0], both[2, :] @ steps[1]))
    made.parameter_values = np.zeros(model.p.numel())
    made.dims.N = 2  # each solver is made with a length of its own

    cost = made.cost
    cost.cost_type = cost.cost_type_e = "LINEAR_LS"
    cost.Vx, cost.Vu = np.eye(nx + nu, nx), np.eye(nx + nu, nu, -nx)
    cost.W, cost.yref = np.eye(nx + nu), np.zeros(nx + nu)
    cost.Vx_e, cost.W_e, cost.yref_e = np.eye(nx), np.eye(nx), np.zeros(nx)

    limits = made.constraints
    limits.x0 = np.zeros(nx)
    limits.idxbu, limits.lbu, limits.ubu = np.arange(nu), -np.ones(nu), np.ones(nu)
    limits.idxbx, limits.lbx, limits.ubx = np.arange(nx), -np.ones(nx), np.ones(nx)
    limits.C, limits.D = np.zeros((walls, nx)), np.zeros((walls, nu))
    limits.lg, limits.ug, limits.idxsg = -np.ones(walls), np.full(walls, FAR), np.arange(walls)
    cost.zl = cost.zu = np.full(walls, WALL_PRICE)
    cost.Zl = cost.Zu = np.full(walls, WALL_STIFFNESS)

    options = made.solver_options
    options.tf = 2.0
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"  # The problem is a QP, so one iteration solves it.
    options.hessian_approx = "GAUSS_NEWTON"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = QP_ITERATIONS
    options.qp_tol = 1e-4
    return made
