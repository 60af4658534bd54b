"""What a plan allows beyond its stated sets, so that a vehicle which follows the differential
equation, and not its discretisation, is still explained."""

from dataclasses import dataclass
from typing import Any

from uaro.arrays import Array, finite_vector


@dataclass(frozen=True, eq=False)
class Room:
    shares: Array  # of the half-width of each entry of a lifted disturbance: W's, then the noise's
    unreached: Array  # for each state, the error that neither can stand in for

    def to_json(self) -> dict[str, Any]:
        return {"shares": self.shares.tolist(), "unreached": self.unreached.tolist()}

    @classmethod
    def from_json(cls, data: dict[str, Any], nx: int, lifted_nw: int) -> "Room":
        shares = finite_vector(data["shares"], "room", lifted_nw)
        unreached = finite_vector(data["unreached"], "room", nx)
        if min(shares.min(), unreached.min()) < 0:
            raise ValueError("its room is negative")
        return cls(shares, unreached)
