import json
import math
import sys

import pytest
from mcap.reader import NonSeekingReader, make_reader

from onboard.flight_log import load_flight, mcap_export, read_tlog, write_mcap
from tests.onboard.flight_log.flights import recorded
from tests.onboard.flight_log.tlogs import START_US, Speaker, attitudes, saved
from uaro.cli import main


def topics(path, reader=make_reader, span_ns=()):
    found = {}
    with path.open("rb") as file:
        messages = reader(file, validate_crcs=True).iter_messages(None, *span_ns)
        for schema, channel, message in messages:
            content = json.loads(message.data, parse_constant=pytest.fail)
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            assert json.loads(schema.data)["properties"].keys() == content.keys()
            found.setdefault(channel.topic, []).append((message.log_time, content))
    return found


@pytest.mark.parametrize("reader", [make_reader, NonSeekingReader])
def test_a_closed_flight_has_its_steps_beside_its_telemetry(tmp_path, plan, reader):
    found = topics(recorded(tmp_path, plan) / "flight.mcap", reader)
    steps = [content for _, content in found["/controller/step"]]
    assert [step["bound"] for step in steps] == [plan.bound - k / 100 for k in range(5)]
    assert steps[0]["input"] == dict(zip(["psi_c", "a_c"], plan.first_input, strict=True))
    time_ns, last = found["/mavlink/1_1/ATTITUDE"][-1]
    assert (time_ns, last["time_boot_ms"], last["pitch"]) == (START_US * 1000 + 3980e6, 3980, -0.5)


def test_a_flight_that_was_cut_short_gets_a_whole_file(tmp_path, plan):
    folder = recorded(tmp_path, plan)
    for name in ("flight.jsonl", "flight.tlog"):
        data = (folder / name).read_bytes()
        (folder / name).write_bytes(data[: len(data) // 2 + 3])
    flight = load_flight(folder)
    write_mcap(flight, tmp_path / "cut.mcap")
    found = topics(tmp_path / "cut.mcap")
    assert 0 < len(found["/controller/step"]) == flight.steps < 5
    assert 90 < len(found["/mavlink/1_1/ATTITUDE"]) < 110


# The span goes by position, since old versions of the package lack its present keywords.
@pytest.mark.filterwarnings("ignore:.*start_time|.*end_time:DeprecationWarning")
def test_the_index_finds_a_span_of_time_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(mcap_export, "CHUNK_BYTES", 2000)
    write_mcap(read_tlog(saved(tmp_path, attitudes())), tmp_path / "a.mcap")
    start_ns = START_US * 1000
    found = topics(tmp_path / "a.mcap", span_ns=(start_ns + 10**9, start_ns + 2 * 10**9))
    stamps = [content["time_boot_ms"] for _, content in found["/mavlink/1_1/ATTITUDE"]]
    assert stamps == list(range(1000, 2000, 20))
    with (tmp_path / "a.mcap").open("rb") as file:
        summary = make_reader(file).get_summary()
    assert summary.statistics.message_count == 201
    assert summary.statistics.chunk_count == len(summary.chunk_indexes) > 10


def test_nan_text_and_arrays_become_plain_json(tmp_path):
    speaker = Speaker()
    records = [
        speaker.statustext(0, 4, b"caf\xc3\xa9 \xff\0old"),
        speaker.attitude_target(1, 0, 0, [1, 0, 0, math.nan], 0, 0, 0, math.inf),
    ]
    write_mcap(read_tlog(saved(tmp_path, records)), tmp_path / "a.mcap")
    found = topics(tmp_path / "a.mcap")
    assert found["/mavlink/1_1/STATUSTEXT"][0][1]["text"] == "café \ufffd"
    target = found["/mavlink/1_1/ATTITUDE_TARGET"][0][1]
    assert (target["q"], target["thrust"]) == ([1, 0, 0, None], None)


def test_chunks_are_compressed(tmp_path):
    write_mcap(read_tlog(saved(tmp_path, attitudes(2000))), tmp_path / "a.mcap")
    with (tmp_path / "a.mcap").open("rb") as file:
        (chunk,) = make_reader(file).get_summary().chunk_indexes
    assert chunk.compression == "zstd"
    assert chunk.compressed_size < chunk.uncompressed_size / 4


@pytest.mark.parametrize("missing", ["mcap.writer", "zstandard"])
def test_without_the_package_a_flight_is_logged_and_report_makes_the_file_later(
    tmp_path, plan, monkeypatch, caplog, missing
):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, missing, None)
        folder = recorded(tmp_path, plan)
    assert "pip install mcap" in caplog.text and "uaro report --mcap" in caplog.text
    assert {path.suffix for path in folder.iterdir()} == {".jsonl", ".plan", ".tlog"}
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["report", str(folder), "--mcap"]) == 0
    assert len(topics(folder / "report.mcap")["/controller/step"]) == 5
