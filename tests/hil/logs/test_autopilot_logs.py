"""Reading `.ulg` and `.bin`: logs whose every value is known, damaged ones, and real ones."""

import math
import struct

import numpy as np
import pytest
import pyulog
from hypothesis import given, settings
from hypothesis import strategies as st
from pymavlink.DFReader import DFReader_binary

import uaro
from benchmarks.log_writers import ulog_record, ulog_value
from hil import rotations
from hil.autopilot_logs.dataflash import DataFlash
from hil.autopilot_logs.opening import open_any_log
from tests.hil.logs import vehicle
from tests.hil.logs.vehicle import ARDUPILOT, BOOT_S, dataflash, old_dataflash, px4_writer, ulog
from tests.onboard.flight_log.tlogs import saved

LOGS = {"px4": ulog, "old px4": lambda: ulog(old=True), "new": dataflash, "old": old_dataflash}
every_log = pytest.mark.parametrize("records", LOGS.values(), ids=LOGS)
both_formats = pytest.mark.parametrize("records", [ulog, dataflash])
NOISE = np.random.default_rng(0).bytes(50_000)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def run(records):
        # Named as what it is not: the content tells the format.
        return open_any_log(saved(tmp_path_factory.mktemp("log"), records, "log.tlog"))

    return run


def ticks(log):
    return np.round(50 * log.signals.attitude.time_s).astype(int).tolist()


@every_log
def test_every_version_gives_the_flight_in_the_same_units(read, records):
    log, true = read(records()), vehicle.samples()
    signals = log.signals
    assert signals.motion.time_s == pytest.approx(np.arange(1000) / 50)
    assert signals.motion.values == pytest.approx(np.array([s.motion for s in true]), abs=1e-5)
    for rows, angles in ((signals.attitude, "angles"), (signals.targets, "commanded")):
        turns = np.array([vehicle.quaternion(getattr(s, angles)) for s in true])
        assert rows.values[:, :4] == pytest.approx(turns, abs=1e-4)  # old logs round to 0.01°
    assert signals.thrust.values[:, 0] == pytest.approx([s.thrust for s in true], abs=5.1e-4)
    assert signals.battery_v.values[:, 0].tolist() == [15.5] * 20
    assert (log.vehicle.sender.system, log.contents.damage.size_bytes) == (7, 0)
    assert (log.duration_s, log.armed_s) == pytest.approx((19.98, 18.98), abs=0.011)
    assert log.start_unix_s == pytest.approx(vehicle.START_UNIX_S, abs=1e-3)


@pytest.mark.parametrize(
    ("records", "hold", "control", "alarm"),
    [
        (ulog, "Hold", "OFFBOARD", "<b>Motor</b> 3 is hot"),
        (dataflash, "LOITER", "GUIDED", "battery failsafe: code 1"),
        (old_dataflash, "LOITER", "GUIDED", "battery failsafe: code 1"),
    ],
)
def test_events_have_their_times(read, records, hold, control, alarm):
    found = {(round(e.elapsed_s, 3), e.text, e.alarming) for e in read(records()).entries}
    assert found >= {(0, hold, False), (1, "armed", False), (2, control, False), (10, alarm, True)}


@both_formats
def test_the_airframe_and_a_refused_command_are_named(read, records):
    log = read(records())
    assert log.vehicle.kind == "hexarotor"
    assert "COMPONENT_ARM_DISARM: failed" in [entry.text for entry in log.entries]


@both_formats
def test_a_cut_at_any_byte_loses_only_the_last_record(read, records):
    *whole, last = records()[:101]
    count = len(ticks(read(whole)))
    assert count > 10
    for kept in range(1, len(last)):
        log = read([*whole, last[:kept]])
        assert (ticks(log), log.contents.damage.size_bytes) == (list(range(count)), kept)


@both_formats
@pytest.mark.parametrize("tail", [NOISE, bytes(5000), b"\xff" * 5000], ids=["noise", "00", "ff"])
def test_a_cut_record_is_not_filled_up_with_what_was_appended(read, records, tail):
    *whole, last = records()
    log = read([*whole, last[:15], tail])
    assert ticks(log) == list(range(999))
    assert (log.contents.damage.size_bytes, log.contents.damage.places) == (15 + len(tail), 1)


@both_formats
def test_a_second_log_behind_the_first_is_skipped_and_counted(read, records):
    log = read([*records()[:2000], *records()])
    assert ticks(log) == ticks(read(records()[:2000]))
    assert log.contents.damage.size_bytes == len(b"".join(records()))
    assert log.duration_s < 14


def test_a_ulogs_first_bytes_inside_a_text_are_no_second_log(read):
    text = px4_writer().text(BOOT_S, 6, "ULog\x01\x12\x35\x01 is how it starts")
    log = read([*ulog()[:100], text, *ulog()[100:]])
    assert (len(ticks(log)), log.contents.damage.size_bytes) == (1000, 0)


def test_a_crash_report_appended_to_a_cut_ulog_is_read(read):
    cut = len(b"".join(ulog())) - 10
    text = b"-- Begin Fault Log --\n Type:Hard Fault in file:a.c at line: 171\n"
    report = ulog_value("M", f"char[{len(text)}] hardfault_plain", text)
    log = read([b"".join(ulog(appended_at=cut))[:cut], report])
    assert ticks(log) == list(range(999))
    last = log.entries[-1]
    assert last.alarming and last.text.endswith("Hard Fault in file:a.c at line: 171")


@both_formats
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(at=st.integers(3000, 12_000), removed=st.integers(0, 600), junk=st.binary(max_size=600))
def test_damage_costs_only_the_records_at_its_edges(read, records, at, removed, junk):
    head, records = records()[-1][:3], records()[:600]  # the last record is an attitude
    data, ends = b"".join(records), np.cumsum([len(record) for record in records])
    rows = np.array([row for row, record in enumerate(records) if record.startswith(head)])
    clear = (ends[rows] + 3 <= at) | (ends[rows - 1] >= at + removed + 100)
    log = read([data[:at], junk, data[at + removed :]])
    assert set(ticks(log)) >= set(np.flatnonzero(clear).tolist())
    assert log.duration_s < 610


@both_formats
@pytest.mark.parametrize("row", [-1, -2000])
def test_a_damaged_time_does_not_stretch_the_log(read, records, row):
    records = list(records())
    head = records[-1][:3]
    row = max(at for at, record in enumerate(records[: row + 1 or None]) if record[:3] == head)
    time_at = 5 if records[0] == ulog()[0] else 3
    records[row] = records[row][:time_at] + struct.pack("<Q", 10**11) + records[row][time_at + 8 :]
    log = read(records)
    assert (len(ticks(log)), log.duration_s) == (999, pytest.approx(19.98, abs=0.011))


def test_a_warning_is_kept_where_its_event_cannot_be_worded(read):
    wording = ulog_value("M", "uint8_t[3] metadata_events", b"cut")
    warning = px4_writer().text(BOOT_S + 5, 2, "Failsafe activated\t")
    entries = read([*ulog(), wording, warning]).entries
    assert ("Failsafe activated", True) in [(entry.text, entry.alarming) for entry in entries]


def test_impossible_values_are_left_out(read):
    log = px4_writer()
    wild = log.data("vehicle_local_position", BOOT_S + 20, 0, 0, -3e38, math.inf, 0, 0)
    signals = read([*ulog(), wild, log.data("vehicle_attitude", BOOT_S + 20, 9, 0, 0, 0)]).signals
    assert np.isnan(signals.motion.values[-1, 2:4]).all()
    assert np.isnan(signals.attitude.values[-1]).all()


def test_what_a_later_format_adds_is_passed_over(read):
    log = read([*ulog()[:100], ulog_record("X", b"new"), *ulog()[100:]])
    assert (len(ticks(log)), log.contents.damage.size_bytes) == (1000, 0)
    new = ARDUPILOT.data("FMT", 9, 6, "NEW", "?", "Field"), b"\xa3\x95\x09abc"
    log = read([*dataflash()[:100], *new, *dataflash()[100:]])
    assert (len(ticks(log)), log.contents.counts["NEW"]) == (1000, 1)


def test_without_a_filters_records_the_gps_gives_the_motion(read):
    fixes = [
        ARDUPILOT.data("GPS", 1e6 * k, 0, 3, 0, 0, 47 + k / 1e4, 8, 500 + 2 * k, 5, 90, -2)
        for k in range(3)
    ]
    motion = read([ARDUPILOT.header(), *fixes]).signals.motion
    assert motion.values[-1] == pytest.approx([22.26, 0, -4, 0, 5, -2], abs=0.01)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"ULog\x01\x12\x35", "ends before any flight data"),
        (px4_writer().header(0), "ends before any flight data"),
        (b"ULog\x01\x12\x35\x01" + NOISE, "ends before any flight data"),
        (px4_writer().header(0)[:27] + b"\x02" + px4_writer().header(0)[28:], "Upgrade uaro"),
        (b"\xa3\x95\x80", "no timed record"),
        (ARDUPILOT.header(), "no timed record"),
        (b"\xa3\x95\x80" + NOISE, "no timed record"),
        (b"FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n", "turned into text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_holds_no_flight_is_named(read, data, message):
    with pytest.raises(uaro.BadInput, match=f"log.tlog.*{message}"):
        read(data)


def test_a_real_ulog_agrees_with_pyulog_on_the_whole_file(shared_logs):
    path = shared_logs / "px4_climb.ulg"
    log, whole = open_any_log(path), pyulog.ULog(str(path))
    assert log.contents.counts == {t.name: len(t.data["timestamp"]) for t in whole.data_list}
    assert (
        log.signals.motion.values[:, 2] == whole.get_dataset("vehicle_local_position").data["z"]
    ).all()
    # This one is a numbered event, whose wording the log carries.
    texts = [entry.text for entry in log.entries]
    assert "Armed by external command" in texts
    assert sum("Takeoff detected" in text for text in texts) == 1


def test_a_real_dataflash_log_agrees_with_pymavlinks_reader(shared_logs):
    path = shared_logs / "arducopter_climb.BIN"
    reader, expected = DFReader_binary(str(path)), {}
    while message := reader.recv_match(type=["ATT", "XKF1", "GPS", "CTUN", "BAT", "MODE"]):
        expected.setdefault(message.get_type(), []).append(message)
    reader.filehandle.close()
    log = DataFlash(np.fromfile(path, np.uint8))
    assert len(expected) == 6
    for name, messages in expected.items():
        fields = messages[0].get_fieldnames()
        values = [[getattr(message, field) for field in fields] for message in messages]
        np.testing.assert_allclose(log.read(name, *fields).values, values, rtol=1e-12)
    history = open_any_log(path)
    pitch = rotations.roll_and_pitch(history.signals.attitude.values)[1]
    assert np.degrees(pitch) == pytest.approx([message.Pitch for message in expected["ATT"]])
    first_unix_s = history.start_unix_s + history.signals.attitude.time_s[0]
    assert first_unix_s == pytest.approx(expected["ATT"][0]._timestamp, abs=0.2)
