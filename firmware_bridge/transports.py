"""Bytes over a serial line, UDP or TCP. Once a transport is open, nothing in it blocks."""

import contextlib
import errno
import os
import select
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import serial

from firmware_bridge.url import NetworkAddress, SerialAddress
from uaro.errors import BadInput, Unavailable

CONNECT_TIMEOUT_S = 3.0
READ_BYTES = 65_536
MAX_UDP_PEERS = 16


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


class _Stream(Transport):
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


class _Serial(_Stream):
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


class _TcpStream(_Stream):
    def __init__(self, address: NetworkAddress, connection: socket.socket) -> None:
        super().__init__(str(address))
        self._socket = connection
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        # Closing with input unread resets the connection, which can lose our last command.
        with contextlib.suppress(OSError):
            self._socket.recv(READ_BYTES)
        self._socket.close()

    def abort(self) -> None:
        """An ordinary close would leave the system delivering what is queued."""
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._socket.close()


class _TcpCaller(Transport):
    """After a reset it calls again. A call that fails is only silence, until the next reset."""

    queues = True

    def __init__(self, address: NetworkAddress) -> None:
        connection = socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S)
        self._address, self._family, self._place = (
            address,
            connection.family,
            connection.getpeername(),
        )
        self._stream: _TcpStream | None = _TcpStream(address, connection)
        self._calling = False

    def fileno(self) -> int:
        return self._stream.fileno() if self._stream else -1

    def read(self) -> bytes:
        with self._tolerating_a_failed_call():
            data = self._stream.read() if self._stream else b""
            self._calling &= not data
            return data
        return b""

    def write(self, frame: bytes) -> None:
        with self._tolerating_a_failed_call():
            if self._stream:
                self._stream.write(frame)

    def reset(self) -> None:
        if self._stream:
            self._stream.abort()
        connection = socket.socket(self._family)
        self._stream, self._calling = _TcpStream(self._address, connection), True
        connection.connect_ex(self._place)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    @contextlib.contextmanager
    def _tolerating_a_failed_call(self) -> Iterator[None]:
        try:
            yield
        except LinkLost:
            if not self._calling:
                raise
            self.close()


class _TcpServer(Transport):
    """Serves one client at a time, and listens again when it leaves. Its peers are hosts."""

    queues = True

    def __init__(self, address: NetworkAddress) -> None:
        family, place = _resolve(address, socket.SOCK_STREAM)
        self._address = address
        self._listener = socket.create_server(place, family=family)
        self._listener.setblocking(False)
        self._client: _TcpStream | None = None
        self._chosen: object = None

    def fileno(self) -> int:
        return (self._client or self._listener).fileno()

    def read(self) -> bytes:
        try:
            if self._client:
                return self._client.read()
            connection, (self.peer, *_) = self._listener.accept()
            self._client = _TcpStream(self._address, connection)
            if self._chosen not in (None, self.peer):
                self._drop_client()
        except (LinkLost, OSError):
            self._drop_client()
        return b""

    def write(self, frame: bytes) -> None:
        try:
            if self._client:
                self._client.write(frame)
        except LinkLost:
            self._drop_client()

    def close(self) -> None:
        self._drop_client()
        self._listener.close()

    def keep_to(self, peer: object) -> None:
        self._chosen = peer

    def reset(self) -> None:
        if self._client:
            self._client.abort()
        self._client = None

    def _drop_client(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


class _Udp(Transport):
    """Listening, it answers everyone it has heard from, until it keeps to one of them."""

    def __init__(self, address: NetworkAddress) -> None:
        family, place = _resolve(address, socket.SOCK_DGRAM)
        self._listens = address.kind == "udpin"
        self._has_one_address = address.kind == "udpout"
        self._peers = [] if self._listens else [place]
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            if self._listens:
                self._socket.bind(place)
            elif address.kind == "udpbcast":
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        except OSError:
            self._socket.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        try:
            data, peer = self._socket.recvfrom(READ_BYTES)
        except OSError:
            return b""
        self.peer = peer
        if self._listens:
            others = [other for other in self._peers if other != peer]
            self._peers = [peer, *others][:MAX_UDP_PEERS]
        return data

    def write(self, frame: bytes) -> None:
        for peer in self._peers:
            with contextlib.suppress(OSError):
                self._socket.sendto(frame, peer)

    def keep_to(self, peer: object) -> None:
        if not self._has_one_address:
            self._listens, self._peers = False, [peer]

    def close(self) -> None:
        self._socket.close()


def _resolve(address: NetworkAddress, kind: int) -> tuple[socket.AddressFamily, Any]:
    # Autopilots listen on IPv4, so that comes first where a name has both.
    found = socket.getaddrinfo(address.host, address.port, type=kind)
    family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place


def open_transport(address: SerialAddress | NetworkAddress) -> Transport:
    if isinstance(address, SerialAddress):
        return _Serial(address)
    try:
        if address.kind == "tcp":
            return _TcpCaller(address)
        return _TcpServer(address) if address.kind == "tcpin" else _Udp(address)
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
