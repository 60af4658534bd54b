"""What an autopilot asks of the physics, and what the physics answer.

Everything here is in the *track* frame: forward along the starting heading, right, and up.
`tilt` is positive nose down, `roll` positive right side down, `turn` positive clockwise from above.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

GRAVITY = 9.81  # m/s²

Vector = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Demand:
    """`disturbance` is None while the autopilot itself flies, and a point of W while we do."""

    roll: float = 0.0
    tilt: float = 0.0
    turn: float = 0.0
    specific_thrust: float = GRAVITY
    motors_n: tuple[float, float] = (0.0, 0.0)
    disturbance: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Motion:
    position: Vector
    velocity: Vector
    acceleration: Vector
    angles: Vector  # roll, tilt, turn
    angle_rates: Vector
    specific_thrust: float

    def signals(self) -> dict[str, float]:
        return {
            "forward": self.position[0],
            "right": self.position[1],
            "height": self.position[2],
            "forward_speed": self.velocity[0],
            "right_speed": self.velocity[1],
            "climb_rate": self.velocity[2],
            "roll": self.angles[0],
            "tilt": self.angles[1],
            "tilt_rate": self.angle_rates[1],
            "specific_thrust": self.specific_thrust,
        }


class Airframe(ABC):
    """`longest_step_s` is how long the autopilot may leave a demand unrevised."""

    longest_step_s: float
    tilt_lag_s: float
    thrust_lag_s: float
    push: float = 0.0  # m/s², forward
    air: Vector = ZERO  # its velocity, m/s

    @abstractmethod
    def rest(self, position: Vector, turn: float = 0.0, specific_thrust: float = GRAVITY) -> None:
        """Put the vehicle there, level and still."""

    @abstractmethod
    def advance(self, seconds: float, demand: Demand) -> None: ...

    @abstractmethod
    def motion(self) -> Motion: ...

    @abstractmethod
    def blown(self, air: Vector) -> Vector:
        """The acceleration that air of this velocity gives the vehicle in a hover."""

    def measured(self) -> Motion:
        """The motion as the vehicle's estimator has it."""
        return self.motion()


def body_axes(roll: float, tilt: float, turn: float) -> tuple[Vector, Vector, Vector]:
    """Where the nose, the right side and the top point."""
    sr, cr = math.sin(roll), math.cos(roll)
    st, ct = math.sin(tilt), math.cos(tilt)
    sy, cy = math.sin(turn), math.cos(turn)
    return (
        (ct * cy, ct * sy, -st),
        (-sr * st * cy - cr * sy, -sr * st * sy + cr * cy, -sr * ct),
        (cr * st * cy - sr * sy, cr * st * sy + sr * cy, cr * ct),
    )


def added(first: Vector, second: Vector) -> Vector:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)
