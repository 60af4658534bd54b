"""The paper's vehicle (its section V): climb as high as possible inside a corridor."""

from dataclasses import dataclass
from typing import Any

from uaro.modelling.dynamics import discretise
from uaro.models.parameters import check_positive, start_box
from uaro.problem import Problem, checked_horizon
from uaro.sets import Box
from uaro.vehicle import Vehicle

RK4_SUBSTEPS = 10
# Room for single-precision telemetry and its timing: m, m/s, m, m/s, rad, rad/s.
TOLERANCE = (2e-3, 5e-3, 5e-3, 5e-3, 5e-4, 2e-3)


@dataclass(frozen=True)
class PlanarQuadrotor:
    c: float = 1.0  # half-width of the corridor, m
    w_max: float = 0.001  # torque disturbance, N m
    scheme: str = "implicit-midpoint"
    horizon: int = 5
    step: float = 0.5  # s
    x0: tuple[float, ...] = (0.0,) * 6
    x0_spread: tuple[float, ...] = (0.0,) * 6
    mass: float = 0.15  # kg
    inertia: float = 0.00125  # kg m²
    arm: float = 0.1  # m
    gravity: float = 9.81  # m/s²
    thrust_max: float = 2.0  # of each motor, either way, N
    between_samples: bool = False

    def __post_init__(self) -> None:
        check_positive(self, "c", "step", "mass", "inertia", "arm", "thrust_max")
        check_positive(self, "w_max", "gravity", zero=True)
        checked_horizon(self.horizon)
        start_box(self.x0, self.x0_spread)
        discretise(self.ode, self.step, self.scheme)

    def ode(self, x: Any, u: Any, w: Any) -> list[Any]:
        import casadi as ca

        thrust = (u[0] + u[1]) / self.mass
        return [
            x[1],
            thrust * ca.sin(x[4]),
            x[3],
            thrust * ca.cos(x[4]) - self.gravity,
            x[5],
            (self.arm * (u[0] - u[1]) + w[0]) / self.inertia,
        ]

    def problem(self) -> Problem:
        substeps = RK4_SUBSTEPS if self.scheme.lower() == "rk4" else 1
        return Problem(
            x0=start_box(self.x0, self.x0_spread),
            horizon=self.horizon,
            inputs=Box([-self.thrust_max] * 2, [self.thrust_max] * 2),
            disturbances=Box([-self.w_max], [self.w_max]),
            dynamics=discretise(self.ode, self.step, self.scheme, substeps),
            cost=lambda x, u, w: -x[-1][2],
            constraints=None if self.between_samples else self._at_samples,
            path_constraints=self._corridor if self.between_samples else None,
            vehicle=Vehicle(
                ["forward", "forward_speed", "height", "climb_rate", "tilt", "tilt_rate"],
                ["motor_1", "motor_2"],
                TOLERANCE,
            ),
            state_names=["r", "r_dot", "s", "s_dot", "psi", "psi_dot"],
            input_names=["u1", "u2"],
        )

    def _corridor(self, x: Any, u: Any) -> list[Any]:
        return [x[0] - self.c, -x[0] - self.c, -x[2]]

    def _at_samples(self, x: list[Any], u: list[Any], w: list[Any]) -> list[Any]:
        return [self._corridor(xk, uk) for xk, uk in zip(x[1:], u, strict=True)]
