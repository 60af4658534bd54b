"""Which autopilot a heartbeat belongs to."""

from firmware_bridge.autopilots.ardupilot import ArduPilot
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.autopilots.generic import Generic
from firmware_bridge.autopilots.px4 import Px4
from firmware_bridge.commands import Rejected
from firmware_bridge.discovery import Identity

_BY_NUMBER: dict[int, Autopilot] = {0: Generic(), 3: ArduPilot(), 12: Px4()}  # MAV_AUTOPILOT
_MULTICOPTERS = frozenset({2, 3, 13, 14, 15, 29, 35, 43})  # MAV_TYPE


def recognise(identity: Identity) -> Autopilot:
    autopilot = _BY_NUMBER.get(identity.autopilot)
    if autopilot is None:
        raise Rejected(
            f"system {identity.system} runs an unknown autopilot (MAV_AUTOPILOT "
            f"{identity.autopilot}). Connect to PX4, ArduCopter or `uaro sim`."
        )
    # On a plane, rover or submarine the same mode numbers mean other things.
    if autopilot.stock and identity.airframe not in _MULTICOPTERS:
        raise Rejected(
            f"system {identity.system} runs {autopilot.name} but is not a multicopter "
            f"(MAV_TYPE {identity.airframe}). Connect to a multicopter."
        )
    return autopilot
