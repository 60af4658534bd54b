"""From an address to an open transport, or to the reason why there is none."""

import errno
import os
import time

from firmware_bridge.transports.serial_line import SerialLine
from firmware_bridge.transports.tcp import TcpCaller, TcpServer
from firmware_bridge.transports.transport import Transport
from firmware_bridge.transports.udp import Udp
from firmware_bridge.url import NetworkAddress, SerialAddress
from uaro.errors import BadInput, Unavailable

LOOK_EVERY_S = 0.1


def wait_for_port(address: SerialAddress | NetworkAddress, timeout_s: float) -> None:
    """A USB port appears only once the autopilot has started, and gets its rights after that."""
    end_s = time.monotonic() + timeout_s
    while isinstance(address, SerialAddress) and time.monotonic() < end_s:
        if os.access(address.device, os.R_OK | os.W_OK):
            return
        time.sleep(LOOK_EVERY_S)


def open_transport(address: SerialAddress | NetworkAddress) -> Transport:
    if isinstance(address, SerialAddress):
        return SerialLine(address)
    try:
        if address.kind == "tcp":
            return TcpCaller(address)
        return TcpServer(address) if address.kind == "tcpin" else Udp(address)
    except UnicodeError:
        raise BadInput(f"{address.host!r} is not a host name. Check the URL.") from None
    except OSError as error:
        number = error.errno or 0  # negative for a name that does not resolve
        cause = os.strerror(number) if number > 0 else error.strerror or error
        remedy = (
            "Close the program that holds the port, or choose another."
            if number == errno.EADDRINUSE
            else "Check the address, and that the autopilot or simulator is running."
        )
        raise Unavailable(f"cannot open {address}: {cause}. {remedy}") from None
