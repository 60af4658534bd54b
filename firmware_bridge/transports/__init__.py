"""Bytes over a serial line, UDP or TCP. Once a transport is open, nothing in it blocks."""

from firmware_bridge.transports.opening import open_transport
from firmware_bridge.transports.transport import LinkLost, Transport

__all__ = ["LinkLost", "Transport", "open_transport"]
