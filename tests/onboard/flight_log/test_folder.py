import json

import numpy as np
import pytest

import uaro
from onboard.flight_log import load_flight
from tests.onboard.flight_log.flights import recorded, recording, step


@pytest.fixture
def folder(tmp_path, plan):
    return recorded(tmp_path, plan)


def test_a_flight_loads_into_exactly_the_arrays_that_were_recorded(folder, plan):
    flight = load_flight(folder)
    assert flight.time_s.tolist() == [10, 10.5, 11, 11.5, 12, 12.5]
    assert np.array_equal(flight.states, plan.trajectories[0])
    assert np.array_equal(flight.given_states, plan.trajectories[0, :-1] + 1e-9)
    assert np.array_equal(flight.disturbances, plan.scenarios[0])
    assert np.array_equal(flight.inputs[3], plan.first_input * (1 - 3 / 30))
    assert flight.solve_s == pytest.approx([0.001, 0.002, 0.003, 0.004, 0.005])
    assert flight.path.shape == (5, 6)
    assert flight.plan.to_bytes() == plan.to_bytes()
    assert flight.software["uaro"] == uaro.__version__
    assert len(flight.telemetry.messages("ATTITUDE")) == 200


def test_an_aborted_flight_has_nan_for_what_it_never_measured(tmp_path, plan):
    recorder = recording(tmp_path, plan, steps=3)
    recorder.close({"outcome": "aborted"})
    flight = load_flight(recorder.folder)
    assert np.array_equal(flight.disturbances[:2], plan.scenarios[0, :2])
    assert np.isnan(flight.disturbances[2]).all()
    assert np.isnan(flight.states[3]).all()


def test_a_step_recorded_again_replaces_the_first_record(tmp_path, plan):
    recorder = recording(tmp_path, plan, steps=2)
    recorder.step(step(plan, 1, measured=np.arange(6), deadline_s=np.inf))
    recorder.close({})
    flight = load_flight(recorder.folder)
    assert (flight.steps, flight.states[1].tolist()) == (2, [0, 1, 2, 3, 4, 5])
    assert flight.deadline_s.tolist() == [0.05, np.inf]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_journal_saved_by_a_windows_editor_reads_the_same(folder, plan, encoding):
    journal = folder / "flight.jsonl"
    journal.write_bytes(journal.read_text().replace("\n", "\r\n").encode(encoding))
    flight = load_flight(folder)
    assert (flight.damaged_bytes, flight.states.tolist()) == (0, plan.trajectories[0].tolist())


@pytest.mark.parametrize(
    "line",
    [
        b'{"record": "step", "ind',
        b"\xff\xfe\x00\x00",
        b"[1, 2]",
        b'{"record": "step", "index": 99}',
        b'{"record": "step", "index": 1, "state": [1]}',
        b'{"record": "sample", "time_s": "soon"}',
    ],
)
def test_a_damaged_line_is_skipped_and_counted(folder, plan, line):
    journal = folder / "flight.jsonl"
    lines = journal.read_bytes().splitlines()
    journal.write_bytes(b"\n".join([*lines[:8], line, *lines[8:]]))
    flight = load_flight(folder)
    assert flight.damaged_bytes == len(line) + 1
    assert np.array_equal(flight.states, plan.trajectories[0])


def test_records_of_a_kind_that_a_later_release_adds_are_passed_over(folder):
    with (folder / "flight.jsonl").open("a") as journal:
        journal.write(json.dumps({"record": "weather", "rain": True}) + "\n")
    assert load_flight(folder).damaged_bytes == 0


def test_a_newer_format_asks_for_an_upgrade(folder):
    journal = folder / "flight.jsonl"
    journal.write_text(journal.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(uaro.BadInput, match=r"version 2.*Upgrade"):
        load_flight(folder)


def test_a_damaged_plan_points_to_the_telemetry(folder):
    (folder / "flight.plan").write_bytes(b"")
    with pytest.raises(uaro.BadInput, match=r"flight\.tlog can be read without it"):
        load_flight(folder)


def test_the_folder_above_stands_for_its_flight_only_while_there_is_one(folder, plan):
    assert load_flight(folder.parent).folder == folder
    recorded(folder.parent, plan)
    with pytest.raises(uaro.BadInput, match="holds 2 flights"):
        load_flight(folder.parent)
