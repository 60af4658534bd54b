"""Real pseudo-terminals and loopback sockets."""

import contextlib
import os
import select
import socket
import tty
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

import uaro
from firmware_bridge import LinkOptions
from firmware_bridge.discovery import Identity, announce, find_vehicle
from firmware_bridge.framing import Framer
from firmware_bridge.link import Link
from firmware_bridge.pace import Pace
from firmware_bridge.transports import LinkLost
from tests.firmware_bridge.scripted_vehicle import attitude, heartbeat, packed

WAIT_S = 10.0
BYSTANDERS = (
    packed(heartbeat(8, 6), 255, 190)  # a ground station
    + packed(heartbeat(0, 6), 254, 1)  # one that claims an autopilot
    + packed(heartbeat(8, 30), 1, 100)  # a camera
    + packed(heartbeat(8, 0), 51, 68)  # a radio
)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def serial_line(**options):
    """Yields a link, its options, and the far end as a file."""
    far, near = os.openpty()
    tty.setraw(near)
    settings = LinkOptions(os.ttyname(near), **options)
    with os.fdopen(far, "r+b", buffering=0) as end, contextlib.closing(Link(settings)) as link:
        os.close(near)
        yield link, settings, end


def received(link, count):
    frames = []
    for _ in range(1000):
        frames += link.receive(WAIT_S / 1000)
        if len(frames) >= count:
            break
    return frames


def found(stream, **options):
    with serial_line(**options) as (link, settings, end):
        end.write(stream)
        return Identity.of(find_vehicle(link, Pace(link), settings))


@pytest.mark.parametrize(
    ("listener", "caller", "kind"),
    [("udpin", "udpout", socket.SOCK_DGRAM), ("tcpin", "tcp", socket.SOCK_STREAM)],
)
def test_frames_pass_both_ways_over_the_network(listener, caller, kind):
    port = free_port(kind)
    with (
        contextlib.closing(Link(LinkOptions(f"{listener}:127.0.0.1:{port}"))) as one,
        contextlib.closing(Link(LinkOptions(f"{caller}://127.0.0.1:{port}", system=7))) as other,
    ):
        announce(other)
        assert received(one, 1)[0].sender == (7, 191)
        announce(one)
        (frame,) = received(other, 1)
        assert (frame.message.type, frame.message.autopilot) == (18, 8)


def test_the_vehicle_is_found_behind_a_ground_station_a_camera_and_a_radio():
    assert found(BYSTANDERS + packed(heartbeat(12), 3)) == Identity(3, 1, 12, 2)


def test_two_vehicles_need_a_choice():
    both = packed(heartbeat(), 1) + packed(heartbeat(12), 2)
    assert found(both, system=2) == Identity(2, 1, 12, 2)
    with pytest.raises(uaro.BadInput, match=r"systems 1, 2\. Choose one with --system"):
        found(both)


@pytest.mark.parametrize(
    ("stream", "options", "words"),
    [
        (b"", {}, "Nothing arrives"),
        (b"\x55" * 100, {}, "Check the baud rate"),
        (BYSTANDERS, {}, "Other devices are talking"),
        (packed(heartbeat()), {"system": 4}, "no heartbeat from system 4 .* only from 1"),
        (packed(heartbeat()), {"signing_key": bytes(32)}, "not signed with this key"),
    ],
    ids=["silence", "noise", "bystanders", "other system", "unsigned"],
)
def test_a_missing_heartbeat_is_explained(stream, options, words):
    with pytest.raises(uaro.Unavailable, match=words):
        found(stream, timeout_s=0.5, **options)


def test_a_backlog_is_read_to_its_end_at_once():
    port = free_port()
    with (
        contextlib.closing(Link(LinkOptions(f"udpin:127.0.0.1:{port}"))) as link,
        socket.socket(type=socket.SOCK_DGRAM) as vehicle,
    ):
        for time_ms in range(20, 220, 20):
            vehicle.sendto(packed(attitude(time_ms)), ("127.0.0.1", port))
        assert link.receive(WAIT_S)[-1].message.time_boot_ms == 200


def test_an_unplugged_device_neither_hangs_nor_spins():
    with serial_line() as (link, _, end):
        end.close()
        with pytest.raises(LinkLost, match="Check the cable"):
            link.receive(WAIT_S)
        with pytest.raises(LinkLost):
            announce(link)


def test_a_port_that_another_program_reads_is_not_called_unplugged(monkeypatch):
    wait = select.select
    with serial_line() as (link, settings, end), Path(settings.url).open("rb", 0) as other:

        def wait_and_lose_the_race(*arguments):
            ready = wait(*arguments)
            if ready[0]:
                other.read(4096)
            return ready

        monkeypatch.setattr(select, "select", wait_and_lose_the_race)
        end.write(packed(heartbeat()))
        with pytest.raises(uaro.Unavailable, match=f"another program is reading {settings.url}"):
            find_vehicle(link, Pace(link), settings)
        announce(link)  # A hand-back could still go out.
        assert end.read(1) == b"\xfd"


@pytest.mark.parametrize("sequences", [(7, 7), (7, 99)], ids=["two paths", "two vehicles"])
def test_two_peers_with_one_id_are_refused_unless_they_are_one_vehicle(sequences):
    port = free_port()
    settings = LinkOptions(f"udpin:127.0.0.1:{port}")
    with (
        contextlib.closing(Link(settings)) as link,
        socket.socket(type=socket.SOCK_DGRAM) as first,
        socket.socket(type=socket.SOCK_DGRAM) as second,
    ):
        for peer, sequence in zip((first, second), sequences, strict=True):
            peer.sendto(packed(heartbeat(), sequence=sequence), ("127.0.0.1", port))
        if len(set(sequences)) == 1:
            assert find_vehicle(link, Pace(link), settings).peer[1] == first.getsockname()[1]
        else:
            with pytest.raises(uaro.BadInput, match="each send as system 1"):
                find_vehicle(link, Pace(link), settings)


@pytest.mark.parametrize("listens", [False, True], ids=["tcp", "tcpin"])
def test_a_reset_drops_what_tcp_still_had_queued(listens):
    with contextlib.ExitStack() as stack:
        if listens:
            port = free_port(socket.SOCK_STREAM)
            link = Link(LinkOptions(f"tcpin:127.0.0.1:{port}"))
            peer = socket.create_connection(("127.0.0.1", port))
            link.receive(WAIT_S)
        else:
            server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            link = Link(LinkOptions(f"tcp:127.0.0.1:{server.getsockname()[1]}"))
            peer = server.accept()[0]
        stack.enter_context(contextlib.closing(link))
        stack.enter_context(peer).settimeout(WAIT_S)
        for _ in range(3000):  # far more than a peer that does not read has room for
            link.send("ENCAPSULATED_DATA", seqnr=0, data=[1] * 253)
        link.send("ENCAPSULATED_DATA", seqnr=0, data=[2] * 253)
        link.reset()
        with pytest.raises(ConnectionResetError):
            while data := peer.recv(65_536):
                assert bytes([2] * 16) not in data


def test_a_line_that_nobody_reads_drops_whole_frames_and_never_blocks():
    with serial_line() as (link, _, end):
        for _ in range(10_000):
            announce(link)
        os.set_blocking(end.fileno(), False)
        framer, count = Framer(), 0
        while data := end.read(4096):
            count += len(framer.feed(data))
    assert 0 < count < 10_000
    assert framer.damaged_bytes == 0


def test_what_we_sign_passes_pymavlinks_check_and_version_1_has_no_extensions():
    checker = mavlink.MAVLink(None)
    checker.signing.secret_key = key = bytes(range(32))
    with serial_line(signing_key=key) as (link, _, end):
        for _ in range(2):
            announce(link)
            assert checker.decode(bytearray(end.read(34))).get_signed()
    with serial_line() as (link, _, end):
        link.version = 1
        link.send("COMMAND_ACK", command=400, result=0)
        assert end.read(11)[:9].hex() == "fe030001bf4d900100"


def test_a_ground_station_shares_the_link_in_both_directions():
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        station.settimeout(WAIT_S)
        share = (f"udpout:127.0.0.1:{station.getsockname()[1]}",)
        with serial_line(share=share) as (link, _, end):
            tapped = []
            link.tap = lambda frame: tapped.append(frame.data)
            down, up = packed(heartbeat()), packed(heartbeat(8, 6), 255, 190)
            end.write(down)
            assert received(link, 1)[0].data == down
            data, relay = station.recvfrom(300)
            station.sendto(up, relay)
            assert link.receive(WAIT_S) == []
            assert (data, end.read(len(up)), tapped) == (down, up, [down, up])


def test_a_port_that_cannot_be_opened_names_the_cause(tmp_path):
    (tmp_path / "plain").touch()
    with serial_line() as (_, held, _), socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            for url, words in [
                (str(tmp_path / "ttyNone"), "no such port"),
                (str(tmp_path / "plain"), "not a serial port"),
                (held.url, "another program holds it"),
                (f"udpin:127.0.0.1:{taken.getsockname()[1]}", "holds the port"),
                (f"tcp:127.0.0.1:{closed.getsockname()[1]}", "Connection refused"),
            ]:
                with pytest.raises(uaro.Unavailable, match=words):
                    Link(LinkOptions(url))
