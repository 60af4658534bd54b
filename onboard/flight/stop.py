"""From a manoeuvre's last sample until the vehicle stands still."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from firmware_bridge.frames import Plane, Position, Vector
from onboard.flight.accuracy import POSITIONS
from uaro.arrays import Array
from uaro.modelling.model import Model

# Level, for that long: at the end of a swing a vehicle is slow for a moment too.
STILL_M_S, STILL_S = 0.3, 1.0
LONGEST_GAP_S = 0.5  # in the telemetry, beyond which a part of the way was not seen
LONGEST_STOP_S = 15.0


@dataclass(frozen=True)
class Stop:
    way: tuple[Vector, ...]  # forward, right and up from the last sample

    @property
    def largest_m(self) -> float:
        """Level."""
        return max(math.hypot(forward, right) for forward, right, _ in self.way)

    def past_wall(self, model: Model, last: Array) -> tuple[str, float] | None:
        """The wall that it went furthest past, and by how many metres. `last` is the last sample.

        A wall is a path constraint that limits one of the positions.
        """
        vehicle, passed = model.vehicle, []
        assert vehicle is not None
        for wall in model.constraints[-len(model.path.results) :] if model.path else ():
            if wall.limit is not None and wall.limit[0] in map(vehicle.state_index, POSITIONS):
                index, sign, value = wall.limit
                signal = vehicle.states[index]
                moves = (signal.scale * place[POSITIONS.index(signal.name)] for place in self.way)
                past = max(sign * (last[index] + move - value) for move in moves)
                passed.append((wall.name, float(past) / abs(signal.scale)))
        return max((item for item in passed if item[1] > 0), key=lambda item: item[1], default=None)


def stop_after(end_s: float, heading_rad: float, positions: Iterable[Position]) -> Stop | None:
    """None if the vehicle was not seen to stand still."""
    way: list[Position] = []
    moved_s = end_s
    for item in positions:
        if item.time_s <= end_s:
            way = [item]
            continue
        if not way or item.time_s - way[-1].time_s > LONGEST_GAP_S:
            return None
        way.append(item)
        if math.hypot(*item.velocity_m_s[:2]) > STILL_M_S:
            moved_s = item.time_s
        elif item.time_s - moved_s >= STILL_S:
            return Stop(tuple(map(Plane(way[0].metres, heading_rad).place, way)))
        if item.time_s - end_s > LONGEST_STOP_S:
            return None
    return None
