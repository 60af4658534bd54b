"""MAVLink: link, telemetry, frames and commands. It knows nothing of optimisation."""

from firmware_bridge.link import LinkOptions

__all__ = ["LinkOptions"]
