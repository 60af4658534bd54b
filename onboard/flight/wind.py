"""Steady wind: the trim that cancels it, and how much of it a plan can be flown in."""

import math
from dataclasses import dataclass

from firmware_bridge.frames import GRAVITY_M_S2, Plane, Thrust, Vector
from onboard.controller import Controller
from onboard.flight.outcome import Refused
from uaro.rounding import told_apart
from uaro.vehicle import Vehicle

# With less thrust the trim fades, or it would lay the vehicle on its side.
FULL_TRIM_THRUST_M_S2 = GRAVITY_M_S2 / 2
MOST_HELD_M_S2 = 3.0  # on an axis that the plan leaves to our hold: a lean of 17°
STILL_AIR_M_S2 = 0.6  # A hover in still air may show this much, from the error of its estimate.
STILL: Vector = (0.0, 0.0, 0.0)
_QUARTERS = ("ahead", "the right", "behind", "the left")


@dataclass(frozen=True)
class Wind:
    """The acceleration that the wind gives a hovering vehicle, in m/s²."""

    forward: float = 0.0
    right: float = 0.0

    @classmethod
    def in_plane(cls, plane: Plane, north_east_down: Vector) -> "Wind":
        return cls(*plane.turn(*north_east_down)[:2])

    @property
    def size(self) -> float:
        return math.hypot(self.forward, self.right)

    def commanded(self, vehicle: Vehicle) -> "Wind":
        """The part on the axes that the plan commands."""
        return Wind(self.forward * vehicle.commands("tilt"), self.right * vehicle.commands("roll"))

    def held(self, vehicle: Vehicle) -> "Wind":
        """The part on the other axes, which the flight loop holds."""
        commanded = self.commanded(vehicle)
        return Wind(self.forward - commanded.forward, self.right - commanded.right)

    def trim(self, vehicle: Vehicle) -> "Wind":
        """The part that is cancelled on top of the plan's inputs, and that its W never sees."""
        return Wind() if vehicle.wind_allowance is None else self.commanded(vehicle)

    def cancelled(self, thrust: Thrust) -> Thrust:
        """The thrust that does in this wind what `thrust` does in still air."""
        share = min(thrust.specific / FULL_TRIM_THRUST_M_S2, 1.0)
        return thrust.plus(-share * self.forward, -share * self.right) if self.size else thrust

    def lean(self, thrust: Thrust) -> dict[str, float]:
        """What cancelling it adds to the signals of `thrust`'s angles."""
        flown = self.cancelled(thrust)
        return {"tilt": flown.tilt - thrust.tilt, "roll": flown.roll - thrust.roll}

    def beyond(self, most_m_s2: float) -> str:
        """As `str` has it, but never rounded to the limit that it passes."""
        return self._told(told_apart(self.size, most_m_s2, 2)[0])

    def __str__(self) -> str:
        return self._told(f"{self.size:.2f}")

    def _told(self, size: str) -> str:
        quarter = round(math.atan2(-self.right, -self.forward) / (math.pi / 2))
        return f"{size} m/s² from {_QUARTERS[quarter]}"


def check_wind(wind: Wind, controller: Controller) -> None:
    """`controller` is at step 0, and is left there."""
    vehicle = controller.plan.model.vehicle
    assert vehicle is not None
    commanded, held, allowance = wind.commanded(vehicle), wind.held(vehicle), vehicle.wind_allowance
    if allowance is not None and commanded.size > allowance:
        raise Refused(
            f"a steady wind of {commanded.beyond(allowance)} is beyond the plan's allowance of "
            f"{allowance:g} m/s². Wait for calmer air, or plan with a larger allowance."
        )
    if allowance is None and _voids(commanded, controller):
        raise Refused(
            f"a steady wind of {commanded} is beyond the plan's W, and it has no allowance for a "
            "trim. Wait for calmer air, or plan with a wider W or a wind_allowance."
        )
    if held.size > MOST_HELD_M_S2:
        raise Refused(
            f"a steady wind of {held.beyond(MOST_HELD_M_S2)} is beyond the {MOST_HELD_M_S2:g} m/s² "
            "that can be held on an axis which the plan leaves free. Wait for calmer air."
        )


def _voids(wind: Wind, controller: Controller) -> bool:
    """Whether this wind, untrimmed, would alone void the plan's first step."""
    model = controller.plan.model
    assert model.vehicle is not None and model.step_s is not None
    if wind.size <= STILL_AIR_M_S2 or model.horizon < 2:
        return False
    blown: dict[str, float] = {}
    for axis, push in (("forward", wind.forward), ("right", wind.right)):
        blown |= {axis: push * model.step_s**2 / 2, f"{axis}_speed": push * model.step_s}
    start = model.x0[model.measured]
    twin, _ = controller.fallen_back(start)
    moved = [signal.scale * blown.get(signal.name, 0.0) for signal in model.vehicle.states]
    return twin.fallen_back(twin.predict(start, 0.0) + moved)[1].void is not None
