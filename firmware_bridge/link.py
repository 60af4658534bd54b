"""MAVLink frames over a transport: versions, signatures, and a ground station's share of it."""

import importlib
import logging
import select
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from firmware_bridge.framing import Frame, Framer
from firmware_bridge.signing import Signatures
from firmware_bridge.transports import LinkLost, Transport, open_transport
from firmware_bridge.url import parse_url
from uaro.errors import BadInput

ONBOARD_COMPUTER = 191
DRAIN_LIMIT_S = 0.1  # A flood must not keep the caller from its setpoints for longer.
MOST_WARNINGS = 16

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinkOptions:
    url: str
    system: int | None = None  # the vehicle to fly, where the link has several
    signing_key: bytes | None = field(default=None, repr=False)
    share: tuple[str, ...] = ()  # URLs of ground stations to relay to and from
    timeout_s: float = 5.0  # for the first heartbeat

    def __post_init__(self) -> None:
        for url in (self.url, *self.share):
            parse_url(url)
        if self.system is not None and not 1 <= self.system <= 255:
            raise BadInput(f"--system is {self.system}. A system id runs from 1 to 255.")
        if not self.timeout_s > 0:
            raise BadInput("--timeout needs a positive number of seconds.")


class Link:
    """`tap` sees the frames in either direction. `system` and `version` are those we send."""

    def __init__(self, options: LinkOptions) -> None:
        self.url = options.url
        self.system = options.system or 1
        self.version = 2
        self.tap: Callable[[Frame], None] = lambda frame: None
        self.on_warning: Callable[[str], None] = lambda text: None
        self.rejected_frames = 0
        self._vehicle: Frame | None = None
        self._warnings: set[str] = set()
        self._signatures = Signatures(options.signing_key) if options.signing_key else None
        self._encoders: dict[int, Any] = {}
        self._sequence = 0
        self._framer = Framer()
        self._stations: dict[Transport, Framer] = {}
        self._transport = open_transport(parse_url(options.url))
        try:
            for url in options.share:
                self._stations[open_transport(parse_url(url))] = Framer()
        except BaseException:
            self.close()
            raise

    @property
    def damaged_bytes(self) -> int:
        return self._framer.damaged_bytes

    @property
    def signs(self) -> bool:
        return self._signatures is not None

    @property
    def queues(self) -> bool:
        """Whether what is sent during a stall arrives after it, as on TCP."""
        return self._transport.queues

    @property
    def contention(self) -> str | None:
        """A sentence, if another program has been seen to take bytes from this link."""
        if not self._transport.contested:
            return None
        return (
            f"another program is reading {self.url}. Close it, or feed it with --share; "
            "`fuser -v` on the port names it."
        )

    def keep_to(self, heartbeat: Frame) -> None:
        """Hear and answer only the peer that sent `heartbeat`: ids are often left as they came."""
        self._vehicle = heartbeat
        self._transport.keep_to(heartbeat.peer)

    def reset(self) -> None:
        self._transport.reset()

    def warn(self, text: str) -> None:
        """Tell the user, once."""
        if text not in self._warnings:
            self._warnings.add(text)
            _log.warning("Warning: %s", text)
            self.on_warning(text)

    def send(self, name: str, /, **fields: object) -> None:
        """Send the message `name` of the common dialect."""
        self.send_aside(name, self._sequence, **fields)
        self._sequence = (self._sequence + 1) % 256

    def send_aside(self, name: str, sequence: int, /, **fields: object) -> None:
        """Send without using up a sequence number, whose gaps the autopilot counts as losses."""
        encoder = self._encoder()
        encoder.srcSystem, encoder.seq = self.system, sequence
        if self._signatures:
            encoder.signing.timestamp = self._signatures.next_timestamp(time.time())
        message = getattr(encoder, f"{name.lower()}_encode")(**fields)
        frame = Frame(bytes(message.pack(encoder)), message)
        self._transport.write(frame.data)
        self.tap(frame)

    def receive(self, timeout_s: float) -> list[Frame]:
        """Everything that has arrived, so that a backlog ends with the newest frame."""
        frames: list[Frame] = []
        ready = self._readable(timeout_s)
        limit_s = time.monotonic() + DRAIN_LIMIT_S
        while ready:
            for transport in ready:
                if transport is not self._transport:
                    self._relay_from(transport)
                    continue
                try:
                    frames += self._read_vehicle()
                except LinkLost:
                    if frames:  # Its last words first: the next call fails again.
                        return frames
                    raise
            ready = self._readable(0.0) if time.monotonic() < limit_s else []
        return frames

    def trusts(self, frame: Frame) -> bool:
        """Whether `frame` passes the signing check, if there is a key. Ask once for each frame."""
        if self._signatures is None or self._signatures.accepts(frame):
            return True
        self.rejected_frames += 1
        return False

    def close(self) -> None:
        for transport in (self._transport, *self._stations):
            transport.close()

    def _readable(self, timeout_s: float) -> list[Transport]:
        transports = [item for item in (self._transport, *self._stations) if item.fileno() >= 0]
        return select.select(transports, [], [], max(timeout_s, 0.0))[0]

    def _read_vehicle(self) -> list[Frame]:
        data, peer = self._transport.read(), self._transport.peer
        if self._vehicle and peer != self._vehicle.peer:
            self._ignore(data, peer, self._vehicle)
            return []
        frames = self._framer.feed(data)
        if self._vehicle is None:
            frames = [replace(frame, peer=peer) for frame in frames]
        for frame in frames:
            self.tap(frame)
            for station in list(self._stations):
                try:
                    station.write(frame.data)
                except LinkLost as error:
                    self._drop(station, error)
        return frames

    def _ignore(self, data: bytes, peer: object, vehicle: Frame) -> None:
        if len(self._warnings) < MOST_WARNINGS and any(
            frame.sender == vehicle.sender for frame in Framer().feed(data)
        ):
            self.warn(
                f"{peer_name(peer)} also sends as system {vehicle.sender[0]}, and is ignored: our "
                f"vehicle is {peer_name(vehicle.peer)}. Give each vehicle its own id and port."
            )

    def _relay_from(self, station: Transport) -> None:
        try:
            data = station.read() if station in self._stations else b""
        except LinkLost as error:
            self._drop(station, error)
            return
        for frame in self._stations[station].feed(data) if data else []:
            self._transport.write(frame.data)
            if frame.message is not None:  # Otherwise it may be a key, whose id was damaged.
                self.tap(frame)

    def _drop(self, station: Transport, error: LinkLost) -> None:
        _log.warning("Warning: a ground station is no longer served, as %s", error)
        del self._stations[station]
        station.close()

    def _encoder(self) -> Any:
        if self.version not in self._encoders:
            # The MAVLink 2 dialect would put extension fields into MAVLink 1 frames.
            module = importlib.import_module(f"pymavlink.dialects.v{self.version}0.ardupilotmega")
            encoder = module.MAVLink(None, srcComponent=ONBOARD_COMPUTER)
            if self._signatures:
                encoder.signing.secret_key = self._signatures.key
                encoder.signing.sign_outgoing = True
            self._encoders[self.version] = encoder
        return self._encoders[self.version]


def peer_name(peer: object) -> str:
    return f"{peer[0]}:{peer[1]}" if isinstance(peer, tuple) else str(peer)
