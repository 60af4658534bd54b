"""From an address to an open transport, or to the reason why there is none."""

import errno
import os

from firmware_bridge.transports.serial_line import SerialLine
from firmware_bridge.transports.tcp import TcpCaller, TcpServer
from firmware_bridge.transports.transport import Transport
from firmware_bridge.transports.udp import Udp
from firmware_bridge.url import NetworkAddress, SerialAddress
from uaro.errors import BadInput, Unavailable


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
