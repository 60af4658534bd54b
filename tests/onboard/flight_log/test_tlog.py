import collections
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

import uaro
from onboard.flight_log import dialect, framing, read_tlog, timeline
from onboard.flight_log.senders import find_vehicle
from onboard.flight_log.tlog import parse
from tests.onboard.flight_log.tlogs import START_US, Speaker, attitudes, saved, stamp


def parsed(records):
    return parse(np.frombuffer(b"".join(records), np.uint8))


def indices(log):
    return (log.messages("ATTITUDE")["time_boot_ms"] // 20).tolist()


@pytest.mark.parametrize("options", [{"version": 1}, {"version": 2}, {"key": bytes(range(32))}])
def test_each_kind_of_frame_gives_back_its_values(options):
    log = parsed(attitudes(**options))
    found = log.messages("ATTITUDE")
    assert found["roll"] == pytest.approx(0.01 * np.arange(200))
    assert found.elapsed_s == pytest.approx(np.arange(200) / 50, abs=1e-6)
    # MAVLink 2 left these off the wire.
    assert not found["yawspeed"].any()
    assert (log.damaged_bytes, log.start_unix_s) == (0, START_US / 1e6)


def test_every_message_has_the_size_that_pymavlink_packs():
    for number, message in mavlink.mavlink_map.items():
        assert dialect.by_id()[number].payload.itemsize == message.unpacker.size, message.msgname


@pytest.mark.parametrize("name", ["arducopter_guided", "px4_offboard", "ardusub_small"])
def test_every_field_of_a_real_log_agrees_with_pymavlink(shared_logs, name):
    path = shared_logs / f"{name}.tlog"
    reader, expected = mavutil.mavlogfile(str(path)), collections.defaultdict(list)
    reader.mav = mavlink.MAVLink(None)
    reader.mav.robust_parsing, reader.first_byte = True, False
    while (message := reader.recv_msg()) is not None:
        expected[message.get_type()].append(message)
    reader.close()
    log = read_tlog(path)
    known = expected.keys() & dialect.by_name().keys()
    assert len(known) > 20
    for kind in known:
        found = log.messages(kind)
        for field in expected[kind][0].get_fieldnames():
            if found[field].dtype.kind != "S":
                values = [getattr(message, field) for message in expected[kind]]
                np.testing.assert_array_equal(found[field], values, err_msg=f"{kind}.{field}")


def test_marker_bytes_inside_times_are_not_frames():
    records = attitudes()
    times = [bytes([0, 6, 0xFE, 0xFD, 0xFE, 0xFD, k, 0xFE - k % 2]) for k in range(len(records))]
    log = parsed(time + record[8:] for time, record in zip(times, records, strict=True))
    assert (indices(log), log.damaged_bytes) == (list(range(200)), 0)


def test_a_frame_carried_as_data_is_not_a_frame():
    speaker, inner = Speaker(), Speaker(system=9).beat(0.01)
    carrier = speaker.log_data(0.02, 1, 0, len(inner), list(inner.ljust(90, b"\1")))
    log = parsed([speaker.beat(0), carrier, speaker.beat(1)])
    assert log.counts() == {"HEARTBEAT": 2, "LOG_DATA": 1}


def test_unknown_messages_are_counted_and_are_not_damage():
    speaker = Speaker()
    log = parsed([speaker.beat(0), speaker.unknown(0.1), speaker.unknown(0.2), speaker.beat(1)])
    assert (log.counts(), log.damaged_bytes) == ({"HEARTBEAT": 2, "UNKNOWN_70000": 2}, 0)


def test_a_damaged_message_id_is_damage_and_not_an_unknown_message():
    records = attitudes()
    records[50] = records[50][:17] + b"\x55" + records[50][18:]
    log = parsed(records)
    assert log.counts() == {"ATTITUDE": 199, "HEARTBEAT": 1}
    assert log.damaged_bytes == len(records[50])


def test_a_cut_at_any_byte_loses_only_the_last_record():
    records = attitudes(5)
    for kept in range(len(records[-1])):
        log = parsed([*records[:-1], records[-1][:kept]])
        assert (indices(log), log.damaged_bytes) == ([0, 1, 2, 3], kept)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(at=st.integers(0, 6000), removed=st.integers(0, 300), junk=st.binary(max_size=300))
def test_damage_costs_only_the_records_that_it_touches(at, removed, junk):
    records = attitudes()
    data, edges = b"".join(records), np.cumsum([len(record) for record in records])
    log = parsed([data[:at], junk, data[at + removed :]])
    clear = (edges[1:] <= at) | (edges[:-1] >= at + removed)
    assert set(indices(log)) >= set(np.flatnonzero(clear).tolist())
    assert log.duration_s < 199 / 50 + timeline.LONELY_S


def test_inserted_noise_is_counted_to_the_byte():
    records, noise = attitudes(), np.random.default_rng(0).bytes(100_000)
    log = parsed([noise[:77], *records[:100], noise, *records[100:]])
    assert (len(indices(log)), log.damaged_bytes, log.damaged_places) == (200, 100_077, 2)


@pytest.mark.parametrize("row", [0, 1, 100, 199, 200])
@pytest.mark.parametrize("error_s", [-1e8, -5000, 5000, 1e8])
def test_a_damaged_time_does_not_stretch_the_log(row, error_s):
    records = attitudes()
    records[row] = stamp(error_s) + records[row][8:]
    log = parsed(records)
    assert log.duration_s == pytest.approx(199 / 50, abs=0.05)
    assert (len(indices(log)), log.damaged_bytes) == (200, 8)


def test_a_slow_link_and_a_real_silence_are_not_damage():
    speaker = Speaker()
    log = parsed(speaker.beat(t) for t in [0, 5, 10, 15, 20, 4000, 4005, 4010, 4015, 4100])
    assert (log.duration_s, log.damaged_bytes, log.clock_jumps) == (4100, 0, 0)


@pytest.mark.parametrize("jump_s", [-3600, 1e8])
def test_a_clock_that_was_set_midway_does_not_count_as_time(jump_s):
    speaker = Speaker()
    log = parsed(speaker.beat(k + jump_s * (k >= 10)) for k in range(20))
    assert (log.duration_s, log.damaged_bytes, log.clock_jumps) == (18, 0, 1)


def minute(recorder_s=lambda time_s: time_s, boot_s=lambda time_s: 100 + time_s, **options):
    """601 attitudes at 10 Hz. Each clock is a function of the true time."""
    speaker = Speaker(**options)
    return [
        speaker.attitude(recorder_s(k / 10), round(1000 * boot_s(k / 10)), *[0.0] * 6)
        for k in range(601)
    ]


@pytest.mark.parametrize("jump_s", [3 * 3600, 5])
def test_the_vehicles_clock_shows_that_the_recorders_was_set_forward(tmp_path, jump_s):
    log = read_tlog(saved(tmp_path, minute(lambda t: t + jump_s * (t > 30))))
    assert log.messages("ATTITUDE").elapsed_s == pytest.approx(np.arange(601) / 10, abs=1e-5)
    assert (log.clock_jumps, log.damaged_bytes) == (1, 0)


def test_two_jumps_close_together_are_both_closed(tmp_path):
    log = read_tlog(saved(tmp_path, minute(lambda t: t + 3600 * (t > 30) + 60 * (t > 35))))
    assert (log.duration_s, log.clock_jumps) == (pytest.approx(60), 2)


@pytest.mark.parametrize(
    ("recorder_s", "boot_s", "duration_s"),
    [
        (lambda t: t + 10_800 * (t > 30), lambda t: 100 + t + 10_800 * (t > 30), 10_860),
        (lambda t: t + 10_800 * (t > 30), lambda t: 100 + t if t <= 30 else t - 25, 10_860),
        (lambda t: t + 10_800 * (t > 30), lambda t: t + 20 * (t > 30), 10_860),
        (lambda t: 40 if 30 < t < 40 else t, lambda t: 100 + t, 60),
    ],
    ids=["silence", "reboot", "reboot heard late", "stalled link"],
)
def test_a_gap_that_the_vehicle_lived_through_is_kept(tmp_path, recorder_s, boot_s, duration_s):
    log = read_tlog(saved(tmp_path, minute(recorder_s, boot_s)))
    assert (log.duration_s, log.clock_jumps) == (pytest.approx(duration_s), 0)


@pytest.mark.parametrize("turned", [601, 300], ids=["all", "the first half"])
@pytest.mark.parametrize("version", [1, 2])
def test_little_endian_times_give_every_record(tmp_path, version, turned):
    records = minute(version=version)
    records[:turned] = [record[7::-1] + record[8:] for record in records[:turned]]
    log = read_tlog(saved(tmp_path, records))
    assert log.messages("ATTITUDE").elapsed_s == pytest.approx(np.arange(601) / 10, abs=1e-5)
    assert (log.start_unix_s, log.damaged_bytes, log.clock_jumps) == (START_US / 1e6, 0, 0)


def test_records_across_block_edges_are_found_once(monkeypatch):
    monkeypatch.setattr(framing, "BLOCK_BYTES", 101)
    log = parsed(attitudes())
    assert (indices(log), log.damaged_bytes) == (list(range(200)), 0)


def test_the_vehicle_is_found_among_busier_senders_that_spoke_first():
    station, camera, vehicle = Speaker(255, 190), Speaker(7, 100), Speaker(7, 1)
    records = [station.beat(k / 10, kind=6, autopilot=0) for k in range(9)]
    records += [camera.beat(1, kind=30, autopilot=8) for _ in range(5)]
    found = find_vehicle(parsed([*records, vehicle.beat(2, autopilot=12)]))
    assert (found.sender, found.autopilot, found.kind) == ((7, 1), "px4", "quadrotor")
    assert find_vehicle(parsed(records)) is None


def test_a_vehicle_without_a_heartbeat_is_found_by_its_state():
    found = find_vehicle(parsed(attitudes(system=4)[1:]))
    assert (found.sender, found.autopilot) == ((4, 1), "unknown")


def test_the_system_id_chooses_between_vehicles():
    log = parsed([*attitudes(20), Speaker(2).beat(0.5)])
    assert (find_vehicle(log).sender, find_vehicle(log, 2).sender) == ((1, 1), (2, 1))
    with pytest.raises(uaro.BadInput, match="It has: 1, 2"):
        find_vehicle(log, 3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"time,roll\n0,1\n" * 1000, "not a telemetry log"),
        (np.random.default_rng(1).bytes(3_000_000), "not a telemetry log"),
        (b"\xfe" * 100_000, "not a telemetry log"),
        (bytes(100_000), "not a telemetry log"),
        (b"".join(record[8:] for record in attitudes()), "not a telemetry log"),
        (gzip.compress(b"".join(attitudes())), "gzip"),
        (b"ULog\x01\x12\x35\x01" + bytes(50), "PX4 ULog"),
    ],
    ids=["empty", "text", "noise", "markers", "zeros", "no-times", "gzip", "ulog"],
)
def test_what_is_no_log_is_named(tmp_path, data, message):
    with pytest.raises(uaro.BadInput, match=message):
        read_tlog(saved(tmp_path, data))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with saved(tmp_path, b"").open("wb") as file:
        file.truncate(2_000_000_001)
    with pytest.raises(uaro.BadInput, match="over 2 GB"):
        read_tlog(tmp_path / "log.tlog")
