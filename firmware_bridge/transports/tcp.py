"""TCP, calling or called. It delivers what a stall held up, unless it is reset."""

import contextlib
import socket
import struct
from collections.abc import Iterator

from firmware_bridge.transports.transport import READ_BYTES, LinkLost, Stream, Transport, resolve
from firmware_bridge.url import NetworkAddress

CONNECT_TIMEOUT_S = 3.0


class _TcpStream(Stream):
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


class TcpCaller(Transport):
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


class TcpServer(Transport):
    """Serves one client at a time, and listens again when it leaves. Its peers are hosts."""

    queues = True

    def __init__(self, address: NetworkAddress) -> None:
        family, place = resolve(address, socket.SOCK_STREAM)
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
