"""UDP, which has no connection to lose."""

import contextlib
import socket

from firmware_bridge.transports.transport import READ_BYTES, Transport, resolve
from firmware_bridge.url import NetworkAddress

MAX_UDP_PEERS = 16


class Udp(Transport):
    """Listening, it answers everyone it has heard from, until it keeps to one of them."""

    def __init__(self, address: NetworkAddress) -> None:
        family, place = resolve(address, socket.SOCK_DGRAM)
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
