"""Where the simulator's bytes come and go: a pseudo-terminal, a serial device, UDP or TCP."""

import contextlib
import dataclasses
import os
import socket
import time
import tty
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import serial

from firmware_bridge.url import NetworkAddress, SerialAddress, parse_url
from hil.simulator.wire import Message, Splitter
from uaro.errors import Unavailable

READ_BYTES = 65_536
DATAGRAM_BYTES = 1_400
PEER_SILENCE_S = 5.0


class Port(ABC):
    """Never blocks. `url` is what a client connects to."""

    url: str

    @abstractmethod
    def readers(self) -> list[int]:
        """The descriptors on which something may arrive."""

    def writers(self) -> list[int]:
        """The descriptors for which bytes are waiting."""
        return []

    def take_reset(self) -> bool:
        """Whether a client has reset its connection since this was last asked."""
        return False

    @abstractmethod
    def read(self) -> list[Message]: ...

    @abstractmethod
    def write(self, frames: Sequence[bytes]) -> None:
        """Send these, after whatever still waits."""

    @abstractmethod
    def close(self) -> None: ...


def open_port(url: str, backlog_bytes: int) -> Port:
    """A stream drops whole frames once `backlog_bytes` wait for a client that does not read."""
    try:
        if url.strip().lower() == "pty":
            return _Terminal(None, backlog_bytes)
        address = _address(url.strip())
        if isinstance(address, SerialAddress):
            return _Terminal(address, backlog_bytes)
        return _Udp(address) if address.kind.startswith("udp") else _Tcp(address, backlog_bytes)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise Unavailable(
            f"cannot listen on {url}: {cause}. Check the address and that nothing else uses it, "
            "or use `--listen pty`."
        ) from None


def _address(url: str) -> SerialAddress | NetworkAddress:
    # Port 0 asks for a free one, which makes no sense to a client, so its parser refuses it.
    if url.endswith(":0"):
        address = parse_url(url.removesuffix("0") + "1")
        if isinstance(address, NetworkAddress) and address.kind.endswith("in"):
            return dataclasses.replace(address, port=0)
    return parse_url(url)


class _Stream:
    def __init__(self, descriptor: int, backlog_bytes: int) -> None:
        os.set_blocking(descriptor, False)
        self.descriptor = descriptor
        self.waiting = bytearray()
        self.ended = self.was_reset = False
        self._backlog_bytes = backlog_bytes
        self._splitter = Splitter()

    def read(self) -> list[Message]:
        try:
            data = os.read(self.descriptor, READ_BYTES)
        except BlockingIOError:
            return []
        except OSError as error:
            data = b""
            self.was_reset |= isinstance(error, ConnectionResetError)
        self.ended |= not data
        return self._splitter.feed(data)

    def write(self, frames: Sequence[bytes]) -> None:
        for frame in frames:
            if len(self.waiting) < self._backlog_bytes:
                self.waiting += frame
        try:
            if self.waiting:
                del self.waiting[: os.write(self.descriptor, self.waiting)]
        except BlockingIOError:
            pass
        except OSError as error:
            self.ended = True
            self.was_reset |= isinstance(error, ConnectionResetError)


class _Terminal(Port):
    def __init__(self, address: SerialAddress | None, backlog_bytes: int) -> None:
        self._open = contextlib.ExitStack()
        if address is None:
            ours, theirs = os.openpty()
            self._open.callback(os.close, ours)
            # Holding the client's end open lets clients come and go.
            self._open.callback(os.close, theirs)
            tty.setraw(theirs)
            self.url = os.ttyname(theirs)
        else:
            # With this, an empty read waits instead of looking like the end of the stream.
            device = serial.Serial(address.device, address.baud, inter_byte_timeout=0.1)
            ours, self.url = self._open.enter_context(device).fileno(), str(address)
        self._stream = _Stream(ours, backlog_bytes)

    def readers(self) -> list[int]:
        return [self._stream.descriptor]

    def writers(self) -> list[int]:
        return self.readers() if self._stream.waiting else []

    def read(self) -> list[Message]:
        messages = self._stream.read()
        if self._stream.ended:
            raise Unavailable(f"{self.url} has gone. Plug it in and start the simulator again.")
        return messages

    def write(self, frames: Sequence[bytes]) -> None:
        self._stream.write(frames)

    def close(self) -> None:
        self._open.close()


class _Udp(Port):
    def __init__(self, address: NetworkAddress) -> None:
        family, target = _resolve(address, socket.SOCK_DGRAM)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._fixed = [] if address.kind == "udpin" else [target]
        self._heard_s: dict[Any, float] = {}
        if self._fixed:
            self._socket.setsockopt(
                socket.SOL_SOCKET, socket.SO_BROADCAST, address.kind == "udpbcast"
            )
            self.url = _client_url("udpin", target)
        else:
            self._socket.bind(target)
            self.url = _client_url("udpout", self._socket.getsockname())

    def readers(self) -> list[int]:
        return [self._socket.fileno()]

    def read(self) -> list[Message]:
        messages = []
        with contextlib.suppress(BlockingIOError, ConnectionError):
            while True:
                data, peer = self._socket.recvfrom(READ_BYTES)
                now_s = self._heard_s[peer] = time.monotonic()
                self._heard_s = {
                    peer: s for peer, s in self._heard_s.items() if now_s - s < PEER_SILENCE_S
                }
                messages += Splitter().feed(data)
        return messages

    def write(self, frames: Sequence[bytes]) -> None:
        datagrams: list[bytes] = []
        for frame in frames:
            if datagrams and len(datagrams[-1]) + len(frame) <= DATAGRAM_BYTES:
                datagrams[-1] += frame
            else:
                datagrams.append(frame)
        for peer in self._fixed or self._heard_s:
            for datagram in datagrams:
                with contextlib.suppress(OSError):
                    self._socket.sendto(datagram, peer)

    def close(self) -> None:
        self._socket.close()


class _Tcp(Port):
    """A server for any number of clients, or a client that keeps calling until it is answered."""

    def __init__(self, address: NetworkAddress, backlog_bytes: int) -> None:
        self._family, self._target = _resolve(address, socket.SOCK_STREAM)
        self._backlog_bytes = backlog_bytes
        self._streams: dict[socket.socket, _Stream] = {}
        self._server = None
        self._called_s = 0.0
        self._was_reset = False
        self.url = _client_url("tcpin", self._target)
        if address.kind == "tcpin":
            self._server = socket.create_server(self._target, family=self._family)
            self._server.setblocking(False)
            self.url = _client_url("tcp", self._server.getsockname())

    def readers(self) -> list[int]:
        return [item.fileno() for item in (self._server, *self._streams) if item is not None]

    def writers(self) -> list[int]:
        return [stream.descriptor for stream in self._streams.values() if stream.waiting]

    def read(self) -> list[Message]:
        with contextlib.suppress(OSError):
            if self._server is not None:
                self._add(self._server.accept()[0])
            elif not self._streams and time.monotonic() > self._called_s + 0.1:
                self._called_s = time.monotonic()
                self._add(socket.create_connection(self._target[:2], timeout=0.1))
        messages = [message for stream in self._streams.values() for message in stream.read()]
        for connection in [item for item, stream in self._streams.items() if stream.ended]:
            self._was_reset |= self._streams.pop(connection).was_reset
            connection.close()
        return messages

    def take_reset(self) -> bool:
        was_reset, self._was_reset = self._was_reset, False
        return was_reset

    def write(self, frames: Sequence[bytes]) -> None:
        for stream in self._streams.values():
            stream.write(frames)

    def close(self) -> None:
        for item in (self._server, *self._streams):
            if item is not None:
                item.close()

    def _add(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._streams[connection] = _Stream(connection.fileno(), self._backlog_bytes)


def _resolve(address: NetworkAddress, kind: int) -> tuple[socket.AddressFamily, Any]:
    family, *_, target = min(socket.getaddrinfo(address.host, address.port, type=kind))
    return family, target


def _client_url(kind: str, address: Any) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0])
    return str(NetworkAddress(kind, host, address[1]))
