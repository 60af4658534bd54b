"""A route's own model for the `generic` profile: the thrust vector lags on each axis by itself."""

import math
from collections.abc import Mapping

from hil.simulator.airframe import GRAVITY, Demand, body_axes
from hil.simulator.model_airframe import ModelAirframe, Response


class VectorAirframe(ModelAirframe):
    def __init__(self, response: Response, lean_scale: float, start: Mapping[str, float]) -> None:
        super().__init__(response, None, start)
        self._scales = lean_scale, lean_scale, response.thrust_scale

    def _rates(self, s: list[float], demand: Demand) -> list[float]:
        rates, (nose, side, top) = super()._rates(s, demand), body_axes(*s[6:9])
        wanted = body_axes(demand.roll, demand.tilt, demand.turn)[2]
        lags_s, hover = (self.tilt_lag_s, self.tilt_lag_s, self.thrust_lag_s), (0.0, 0.0, GRAVITY)
        change = [
            (
                hover[i]
                + self._scales[i] * (demand.specific_thrust * wanted[i] - hover[i])
                - s[9] * top[i]
            )
            / lags_s[i]
            for i in range(3)
        ]
        # The roll and the tilt give the swing of the thrust's axis that the turn does not.
        turned = -top[1], top[0], 0.0
        swing = [change[i] / s[9] - rates[8] * turned[i] for i in range(3)]
        rates[6] = sum(swing[i] * side[i] for i in range(3))
        rates[7] = sum(swing[i] * nose[i] for i in range(3)) / math.cos(s[6])
        rates[9] = sum(change[i] * top[i] for i in range(3))
        return rates
