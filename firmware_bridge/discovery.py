"""Finding the vehicle among everything that sends heartbeats on a link."""

import time
from dataclasses import dataclass

from firmware_bridge.framing import Frame
from firmware_bridge.link import Link, LinkOptions, peer_name
from firmware_bridge.pace import Pace
from uaro.errors import BadInput, Unavailable

CENSUS_S = 1.2  # long enough for every sender's heartbeat
ANNOUNCE_EVERY_S = 0.25
LISTEN_S = 0.05

NO_AUTOPILOT = 8
ONBOARD_CONTROLLER = 18
ACTIVE = 4
# Ground stations, trackers, gimbals, cameras and the like: some claim to have an autopilot.
NOT_VEHICLES = frozenset({5, 6, 18, 26, 27, 30, 31, 32, 33, 34, 36, 37, 38, 39, 40, 41, 42})


@dataclass(frozen=True)
class Identity:
    """`autopilot` and `airframe` are the heartbeat's MAV_AUTOPILOT and MAV_TYPE."""

    system: int
    component: int
    autopilot: int
    airframe: int

    @classmethod
    def of(cls, frame: Frame) -> "Identity | None":
        """The vehicle whose heartbeat `frame` is, if it is one."""
        if frame.name != "HEARTBEAT":
            return None
        beat = frame.message
        if beat.autopilot == NO_AUTOPILOT or beat.type in NOT_VEHICLES:
            return None
        return cls(*frame.sender, beat.autopilot, beat.type)


def announce(link: Link) -> None:
    """Our heartbeat. Posing as a ground station would hide the loss of the real one."""
    link.send(
        "HEARTBEAT",
        type=ONBOARD_CONTROLLER,
        autopilot=NO_AUTOPILOT,
        base_mode=0,
        custom_mode=0,
        system_status=ACTIVE,
    )


def find_vehicle(link: Link, pace: Pace, options: LinkOptions) -> Frame:
    """The latest heartbeat of the vehicle that `options` names, or of the only one."""
    heartbeats: dict[int, Frame] = {}
    by_peer: dict[object, set[bytes]] = {}
    heard = False
    announced_s = -ANNOUNCE_EVERY_S
    waited_s = census_s = 0.0
    while options.system not in heartbeats:
        if options.system is None and heartbeats:
            if waited_s >= census_s:
                break
        elif waited_s >= options.timeout_s:
            raise Unavailable(_silence(link, options, heartbeats, heard))
        # A UDP listener cannot speak first, and an old one may read only MAVLink 1.
        if not pace.lockstep and waited_s - announced_s >= ANNOUNCE_EVERY_S:
            link.version = 2 if heard or link.signs or waited_s % 2 < 1.5 else 1
            announce(link)
            announced_s = waited_s
        was_locked, before_s = pace.lockstep, time.monotonic()
        for frame in pace.wait(LISTEN_S):
            heard = True
            if Identity.of(frame):
                census_s = census_s or waited_s + CENSUS_S
                first = heartbeats.setdefault(frame.sender[0], frame)
                heartbeats[frame.sender[0]] = frame if frame.peer == first.peer else first
                by_peer.setdefault(frame.peer, set()).add(frame.data)
        if link.contention:
            raise Unavailable(link.contention)
        # Lockstep starts from zero, so that a seed repeats however long the first tick took.
        waited_s += LISTEN_S if was_locked else time.monotonic() - before_s
        if pace.lockstep and not was_locked:
            waited_s, link.version = 0.0, 2
    if options.system is None and len(heartbeats) > 1:
        raise BadInput(
            f"{link.url} carries several vehicles, systems {_listed(heartbeats)}. "
            "Choose one with --system."
        )
    # The same heartbeat from every peer is one vehicle that is heard by several paths.
    if options.system is None and not set.intersection(*by_peer.values()):
        raise BadInput(
            f"{' and '.join(map(peer_name, by_peer))} each send as system {min(heartbeats)} on "
            f"{link.url}. Give each vehicle its own id or port; if they are one, pass --system."
        )
    return heartbeats[options.system or min(heartbeats)]


def _silence(link: Link, options: LinkOptions, heartbeats: dict[int, Frame], heard: bool) -> str:
    where = f"on {link.url} in {options.timeout_s:g} s"
    if heartbeats:
        return (
            f"no heartbeat from system {options.system} {where}, "
            f"only from {_listed(heartbeats)}. Check --system."
        )
    if link.rejected_frames:
        remedy = "Frames arrive, but not signed with this key. Check --signing-key."
    elif heard:
        remedy = "Other devices are talking. Check that the autopilot is powered and connected."
    elif link.damaged_bytes:
        remedy = "Bytes arrive, but they are not MAVLink. Check the baud rate and the protocol."
    else:
        remedy = "Nothing arrives. Check the URL, the wiring and the power, or raise --timeout."
    return f"no heartbeat from an autopilot {where}. {remedy}"


def _listed(heartbeats: dict[int, Frame]) -> str:
    return ", ".join(str(system) for system in sorted(heartbeats))
