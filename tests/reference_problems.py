"""Small problems whose answers are known from elsewhere."""

import casadi as ca

import uaro
from uaro import Box

UNIT = Box([-1.0], [1.0])


def integrator(horizon=3, **changes):
    """UARO 1 (each step cancels the last disturbance), RO N²."""
    fields = {
        "x0": [0.0],
        "horizon": horizon,
        "inputs": UNIT,
        "disturbances": UNIT,
        "dynamics": lambda x, u, w: x + u + w,
        "cost": lambda x, u, w: x[-1] ** 2,
    }
    return uaro.Problem(**(fields | changes))


def interior():
    """1.41146 by dynamic programming; the corners of W alone give 0.4667."""
    return integrator(
        x0=[1.0],
        dynamics=lambda x, u, w: x + 0.3 * ca.sin(x) + u + 0.5 * ca.sin(3 * w),
        cost=lambda x, u, w: sum(0.5 * uk**2 for uk in u) + x[-1] ** 2,
    )


def semi_infinite(inputs, disturbances, cost, constraint):
    return integrator(
        horizon=1,
        inputs=inputs,
        disturbances=disturbances,
        dynamics=lambda x, u, w: x,
        cost=lambda x, u, w: cost(u[0]),
        constraints=lambda x, u, w: [constraint(u[0], w[0])],
    )


def leyffer():
    """0.531577 at (3.5185, 1.5475)."""
    return semi_infinite(
        Box([0, 0], [10, 10]),
        Box([0.25], [2]),
        lambda u: (u[0] - 4) ** 2 + (u[1] - 1) ** 2,
        lambda u, w: u[0] * ca.sqrt(w) - w * u[1] - 2,
    )


def watson():
    """0.194466 at (−0.75, −0.618)."""
    return semi_infinite(
        Box([-10, -10], [10, 10]),
        Box([0], [1]),
        lambda u: u[0] ** 2 / 3 + u[1] ** 2 + u[0] / 2,
        lambda u, w: (1 - u[0] ** 2 * w**2) ** 2 - u[0] * w**2 - u[1] ** 2 + u[1],
    )


def implicit_state():
    """−7.8986 at u = 2.95275."""

    def cost(x, u, w):
        d = u[0] - 3.5
        return d**4 - 5 * d**3 - 2 * d**2 + 15 * d

    return uaro.Problem(
        x0=[100.0],
        horizon=1,
        inputs=Box([0.5], [8]),
        disturbances=Box([80], [120]),
        dynamics=uaro.Implicit(
            lambda x, y, u, w: y - (u - u**3 / 6 + u**5 / 120) / ca.sqrt(y) - w,
            states=Box([68.8], [149.9]),
        ),
        cost=cost,
        constraints=lambda x, u, w: [x[1] + ca.cos(u[0] - w[0] / 90) - w[0]],
    )


def two_roots(horizon=2):
    """The next state is x + u + w ± 0.5, so the last step misses by up to 0.7: 0.49."""
    return integrator(
        horizon,
        disturbances=Box([-0.2], [0.2]),
        dynamics=uaro.Implicit(
            lambda x, y, u, w: (y - x - u - w) ** 2 - 0.25, states=Box([-10], [10])
        ),
    )


def moving_peak(horizon=3, width=0.02):
    """A push of 0 to 0.8 from a narrow peak in W that moves with x. The last step aims at −0.4,
    so the bound is 0.16; a search that misses the peak claims 0."""
    return integrator(
        horizon,
        dynamics=lambda x, u, w: (
            x + u + 0.8 * ca.exp(-(((w - 0.6 * ca.sin(2 * x + 1)) / width) ** 2))
        ),
    )
