"""A chosen disturbance, with its constants, bias and noise, flown in step with a manoeuvre."""

from dataclasses import dataclass

Point = tuple[float, ...]

MARK_ROUNDING_US = 500  # The manoeuvre's start is announced in whole milliseconds.


@dataclass(frozen=True)
class Scenario:
    """In the mission's own units. What is empty is left to the simulator."""

    disturbances: tuple[Point, ...]  # one for each step
    start: Point = ()
    constants: Point = ()
    bias: Point = ()
    noise: tuple[Point, ...] = ()  # one for each step


def step_at(time_us: int, start_us: int | None, step_us: int) -> int:
    """The manoeuvre's step at that time. It is negative before the start."""
    return -1 if start_us is None else (time_us - start_us + MARK_ROUNDING_US) // step_us
