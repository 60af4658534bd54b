"""The planner's peer: the quadrotor's full scenario tree on the corners of W, solved by IPOPT.

It shares no code with the planner. Its height is no guarantee, since it ignores the inside of W.
"""

import casadi as ca
import numpy as np

from benchmarks.quadrotor import HORIZON, THRUST_MAX_N, midpoint_step
from uaro.arrays import Array

# In heap order: node n leads to 2n + 1 under -w_max, and to 2n + 2 under +w_max.
NODES, EDGES = 2**HORIZON - 1, 2 ** (HORIZON + 1) - 2
START_THRUSTS_N = (2.0, 1.7, 1.4, 1.1, 0.8)  # each start holds both motors at one of these
TOLERANCE_M = 1e-4
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 200, "bound_relax_factor": 0.0}


class CornerTree:
    def __init__(self) -> None:
        us, xs = ca.SX.sym("u", 2, NODES), ca.SX.sym("x", 6, EDGES)
        height, x0, w_max = ca.SX.sym("height"), ca.SX.sym("x0", 6), ca.SX.sym("w_max")
        states, flown, gaps = ca.horzcat(x0, xs), [x0], []
        for edge in range(EDGES):
            node, w = edge // 2, w_max if edge % 2 else -w_max
            gaps.append(xs[:, edge] - ca.vertcat(*midpoint_step(states[:, node], us[:, node], w)))
            flown.append(ca.vertcat(*midpoint_step(flown[node], us[:, node], w)))
        self._fly = ca.Function("fly", [ca.vec(us), x0, w_max], [ca.horzcat(*flown[1:]).T])
        problem = {
            "x": ca.veccat(us, xs, height),
            "p": ca.vertcat(x0, w_max),
            "f": -height,
            "g": ca.vertcat(*gaps, states[2, NODES:].T - height),
        }
        self._solver = ca.nlpsol("tree", "ipopt", problem, {"print_time": False, "ipopt": IPOPT})

    def height(self, c: float, w_max: float, x0: Array) -> float | None:
        """The best over the starts of the lowest leaf, or None if no start ends in the corridor."""
        thrusts = np.full(2 * NODES, THRUST_MAX_N)
        lowest, highest = [-c, -np.inf, 0.0, *[-np.inf] * 3], [c, *[np.inf] * 5]
        heights = []
        for thrust in START_THRUSTS_N:
            us = np.full(2 * NODES, thrust)
            xs = self._fly(us, x0, 0.0).full()
            found = self._solver(
                x0=np.r_[us, xs.ravel(), xs[-1, 2]],
                p=np.r_[x0, w_max],
                lbx=np.r_[-thrusts, np.tile(lowest, EDGES), -np.inf],
                ubx=np.r_[thrusts, np.tile(highest, EDGES), np.inf],
                lbg=0.0,
                ubg=np.r_[np.zeros(6 * EDGES), np.full(NODES + 1, np.inf)],
            )
            # The inputs are judged by flying them, whatever IPOPT says of them.
            xs = self._fly(found["x"][: 2 * NODES], x0, w_max).full()
            if np.abs(xs[:, 0]).max() <= c + TOLERANCE_M and xs[:, 2].min() >= -TOLERANCE_M:
                heights.append(float(xs[NODES - 1 :, 2].min()))
        return max(heights, default=None)
