"""What every transport does, and what those that are byte streams share."""

import os
import socket
from abc import ABC, abstractmethod
from typing import Any

from firmware_bridge.url import NetworkAddress
from uaro.errors import Unavailable

READ_BYTES = 65_536


class LinkLost(Unavailable):
    """The device was unplugged, or the other end closed the connection."""


class Transport(ABC):
    queues = False  # what is written during a stall is delivered after it, however late
    contested = False  # another program takes some of the input
    peer: object = None  # who sent what was last read, where that can be more than one

    @abstractmethod
    def fileno(self) -> int:
        """What to wait on for input. Negative while there is nothing."""

    @abstractmethod
    def read(self) -> bytes:
        """Some of what has arrived. Call it only when `fileno` is readable."""

    @abstractmethod
    def write(self, frame: bytes) -> None:
        """Send `frame`, or drop it if the line is full: a late setpoint is worse than none."""

    @abstractmethod
    def close(self) -> None: ...

    def keep_to(self, peer: object) -> None:  # noqa: B027
        """From now on, write to nobody but `peer`."""

    def reset(self) -> None:  # noqa: B027
        """Drop what was written and still waits in a queue."""


class Stream(Transport):
    """A byte stream, on which a frame that was begun has to be finished."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._unsent = b""

    def read(self) -> bytes:
        try:
            data = os.read(self.fileno(), READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error.strerror) from None
        if not data and self._has_ended():
            raise self._lost("it was closed or unplugged")
        return data

    def write(self, frame: bytes) -> None:
        try:
            if self._unsent:
                self._unsent = self._unsent[os.write(self.fileno(), self._unsent) :]
            if not self._unsent:
                self._unsent = frame[os.write(self.fileno(), frame) :]
        except BlockingIOError:
            return
        except OSError as error:
            raise self._lost(error.strerror) from None

    def _has_ended(self) -> bool:
        """Whether that is why the stream was readable and yet empty."""
        return True

    def _lost(self, cause: str | None) -> LinkLost:
        return LinkLost(f"the link {self._name} was lost: {cause}. Check the cable and the power.")


def resolve(address: NetworkAddress, kind: int) -> tuple[socket.AddressFamily, Any]:
    # Autopilots listen on IPv4, so that comes first where a name has both.
    found = socket.getaddrinfo(address.host, address.port, type=kind)
    family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place
