"""A disturbance as a push on a rigid body: the acceleration that it gives in the model."""

import casadi as ca
import numpy as np

from hil.simulator.airframe import Vector
from uaro.errors import BadInput
from uaro.modelling.model import Model
from uaro.vehicle import SPEEDS


class Pushes:
    def __init__(self, model: Model) -> None:
        vehicle = model.vehicle
        if vehicle is None or model.ode is None:
            raise BadInput(
                "this disturbance cannot be flown on real firmware without the mission's "
                'differential equation. Use disturbance "none", with wind and gusts.'
            )
        w, middle = ca.SX.sym("w", model.nw), model.inputs.centre
        x, u = ca.SX(ca.DM(model.x0)), ca.SX(ca.DM(middle))
        added = model.ode(x, u, w) - model.ode(x, u, ca.SX.zeros(model.nw))
        added = added[: model.ny]
        self._added = ca.Function("added", [w], [added])
        self._by_axis = np.array(
            [[(s.name == name) / s.scale for s in vehicle.states] for name in SPEEDS]
        )
        for signal, rate in zip(vehicle.states, added.elements(), strict=True):
            if signal.name not in SPEEDS and ca.depends_on(rate, w):
                raise BadInput(
                    f"the mission's disturbance acts on {signal.name}, and a rigid body can only "
                    'be pushed. On real firmware use disturbance "none", with wind and gusts.'
                )

    def of(self, disturbance: tuple[float, ...]) -> Vector:
        """Forward, right and up, in m/s²."""
        forward, right, up = (self._by_axis @ self._added(disturbance).full().ravel()).tolist()
        return forward, right, up
