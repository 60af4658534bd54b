"""A serial port."""

import contextlib
import errno
import select

import serial

from firmware_bridge.transports.transport import Stream
from firmware_bridge.url import SerialAddress
from uaro.errors import Unavailable


class SerialLine(Stream):
    def __init__(self, address: SerialAddress) -> None:
        super().__init__(address.device)
        try:
            # Opening also discards whatever the driver had buffered.
            self._port = serial.Serial(
                address.device, address.baud, timeout=0, rtscts=address.flow_control, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise Unavailable(f"cannot open {address.device}: {_serial_cause(error)}") from None

    def fileno(self) -> int:
        return int(self._port.fileno())

    def read(self) -> bytes:
        data = super().read()
        self.contested |= not data  # It was readable, so someone else was quicker.
        return data

    def _has_ended(self) -> bool:
        hang_ups = select.poll()
        hang_ups.register(self.fileno(), select.POLLHUP)
        return bool(hang_ups.poll(0))

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()


def _serial_cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        return "there is no such port. Check the cable, and look in /dev/serial/by-id."
    if number == errno.EACCES:
        return "permission denied. Add your user to the port's group, usually dialout."
    if number in (errno.EBUSY, errno.EAGAIN):
        return "another program holds it. Close that program, or feed it with --share."
    return "it is not a serial port that takes this baud rate. Check the URL."
