"""Who is who in a `.tlog`: ground stations, radios and cameras share a link with the vehicle."""

from dataclasses import dataclass

import numpy as np

from onboard.flight_log import dialect
from onboard.flight_log.tlog import Sender, Tlog
from uaro.errors import BadInput

NO_AUTOPILOT = 8
# Some ground stations, companions, gimbals and cameras claim an autopilot of the generic kind.
_NOT_VEHICLES = (6, 18, 26, 27, 30)
_AUTOPILOTS = {0: "generic", 3: "ardupilot", 12: "px4"}
_STATE_MESSAGES = ("ATTITUDE", "ATTITUDE_QUATERNION", "LOCAL_POSITION_NED", "GLOBAL_POSITION_INT")


@dataclass(frozen=True)
class Identity:
    """`mav_type` and `mav_autopilot` are from the sender's heartbeat; None if it sent none."""

    sender: Sender
    frames: int
    mav_type: int | None
    mav_autopilot: int | None

    @property
    def autopilot(self) -> str:
        if self.mav_autopilot is None:
            return "unknown"
        name = dialect.enum_name("MAV_AUTOPILOT", self.mav_autopilot).lower()
        return _AUTOPILOTS.get(self.mav_autopilot, name)

    @property
    def kind(self) -> str:
        if self.mav_type is None:
            return "no heartbeat"
        name = dialect.enum_name("MAV_TYPE", self.mav_type)
        return "ground station" if name == "GCS" else name.lower().replace("_", " ")

    @property
    def is_vehicle(self) -> bool:
        return self.mav_autopilot not in (None, NO_AUTOPILOT) and self.mav_type not in _NOT_VEHICLES


def identities(log: Tlog) -> list[Identity]:
    """Every sender, the busiest first."""
    rows = log.rows("HEARTBEAT")
    beats, records = log.decode("HEARTBEAT", rows), log.records[rows]
    senders = zip(records["system"].tolist(), records["component"].tolist(), strict=True)
    said = dict(zip(senders, beats.fields[["type", "autopilot"]].tolist(), strict=True))
    return [
        Identity(sender, frames, *said.get(sender, (None, None)))
        for sender, frames in log.senders().items()
    ]


def find_vehicle(log: Tlog, system: int | None = None) -> Identity | None:
    """The busiest autopilot; without any heartbeat of one, whoever sent a vehicle's state."""
    everyone = identities(log)
    vehicles = [identity for identity in everyone if identity.is_vehicle]
    states = np.concatenate([log.rows(name) for name in _STATE_MESSAGES])
    systems, components = log.records["system"][states], log.records["component"][states]
    movers = set(np.unique(systems.astype(np.uint16) << 8 | components).tolist())
    vehicles += [
        identity
        for identity in everyone
        if identity.mav_type is None
        and identity.sender.system << 8 | identity.sender.component in movers
    ]
    chosen = [identity for identity in vehicles if system in (None, identity.sender.system)]
    if system is not None and not chosen:
        found = ", ".join(str(identity.sender.system) for identity in vehicles) or "none"
        raise BadInput(f"the log has no vehicle with system id {system}. It has: {found}.")
    return chosen[0] if chosen else None
