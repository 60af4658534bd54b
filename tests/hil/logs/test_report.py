import csv
import html
import json
import math
import re

import numpy as np
import pytest

from hil.report import charts, verdict, write_report
from onboard.flight_log import load_flight
from tests.hil.logs.vehicle import START_UNIX_S, dataflash, ulog
from tests.onboard.flight_log.flights import START_S, recorded, recording, step, summary
from tests.onboard.flight_log.test_mcap import topics
from tests.onboard.flight_log.tlogs import START_US, Speaker, attitudes, saved
from uaro.cli import main


@pytest.fixture
def report(tmp_path, capsys, monkeypatch):
    """Runs the command in a scratch folder, and gives its exit code and JSON."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words):
        code = main(["report", *map(str, words), "--json"])
        return code, json.loads(capsys.readouterr().out)

    return run


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def finding(page, key):
    return re.search(f'<section id="{key}">.*?<p>(.*?)</p>', page.read_text(), re.DOTALL)[1]


@pytest.mark.parametrize(
    ("name", "autopilot", "seconds", "attitude", "position", "damaged", "shown"),
    [
        ("arducopter_guided", "ardupilot", 101.0, 4850, 2972, False, "GUIDED"),
        ("px4_offboard", "px4", 84.1, 4198, 4020, False, "OFFBOARD"),
        ("dronekit_flight", "ardupilot", 1377.0, 2829, 1161, True, "Low Battery!"),
        ("ardusub_small", "ardupilot", 263.4, 5245, 792, True, "submarine"),
    ],
)
def test_real_logs(
    report, shared_logs, tmp_path, name, autopilot, seconds, attitude, position, damaged, shown
):
    code, facts = report(shared_logs / f"{name}.tlog")
    assert (code, facts["vehicle"]) == (0, {"system": 1, "component": 1, "autopilot": autopilot})
    assert facts["duration_s"] == pytest.approx(seconds, abs=0.05)
    messages = facts["messages"]
    assert (messages["ATTITUDE"], messages["LOCAL_POSITION_NED"]) == (attitude, position)
    assert not {"SET_ATTITUDE_TARGET", "RADIO_STATUS", "MANUAL_CONTROL"} & messages.keys()
    assert (facts["damaged_bytes"] > 0) == damaged
    assert shown in (tmp_path / f"{name}.html").read_text()


@pytest.mark.parametrize(
    ("name", "autopilot", "seconds", "attitudes", "shown"),
    [
        ("px4_climb.ulg", "px4", 37.1, ("vehicle_attitude", 1855), ["OFFBOARD", "15.5 m"]),
        ("arducopter_climb.BIN", "ardupilot", 30.8, ("ATT", 308), ["GUIDED", "17.1 m"]),
    ],
)
def test_real_autopilots_logs(
    report, shared_logs, tmp_path, name, autopilot, seconds, attitudes, shown
):
    code, facts = report(shared_logs / name)
    assert (code, facts["vehicle"]) == (0, {"system": 1, "component": 1, "autopilot": autopilot})
    assert facts["duration_s"] == pytest.approx(seconds, abs=0.05)
    assert attitudes in facts["messages"].items()
    page = (tmp_path / name).with_suffix(".html").read_text()
    assert all(text in page for text in shown) and "The log has no" not in page


@pytest.mark.parametrize(("log", "name"), [(ulog, "a.ulg"), (dataflash, "a.BIN")])
def test_an_autopilots_log_without_setpoints_has_every_output(report, tmp_path, log, name):
    path = saved(tmp_path, log(setpoints=False), name)
    code, facts = report(path, "--csv", "--mcap")
    assert (code, facts["damaged_bytes"], facts["vehicle"]["system"]) == (0, 0, 7)
    assert "no plan to judge it by" in facts["verdict"]
    page = tmp_path / "a.html"
    assert finding(page, "telemetry").endswith("The log has no thrust.")
    assert "The attitude was logged at 50 Hz" in finding(page, "contents")
    assert "2023-11-14 22:13:20 UTC" in page.read_text() and "<b>" not in page.read_text()
    assert {"elapsed_s": "1.0", "kind": "arming", "text": "armed"} in rows(tmp_path / "a.csv")
    time_ns, first = topics(tmp_path / "a.mcap")["/vehicle/motion"][0]
    assert (time_ns, first["down"]) == (START_UNIX_S * 10**9, -20)
    assert "It has: 7" in report(path, "--system", "1")[1]["error"]
    other = saved(tmp_path, b"another flight", f"other{path.suffix}")
    assert "would destroy a log" in report(path, "-o", other)[1]["error"]


def test_a_tlog_whose_clock_was_set_forward_lasts_as_long_as_the_flight(report, tmp_path):
    speaker = Speaker()
    records = [speaker.attitude(k / 10 + 10_800 * (k > 300), 100 * k, *[0] * 6) for k in range(601)]
    assert report(saved(tmp_path, records))[1]["duration_s"] == pytest.approx(60)
    assert "clock jumped 1 time" in finding(tmp_path / "log.html", "link")


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"cost": -9.0}, "The guarantee held: the vehicle reached 9.00 m above its start, and"),
        ({"guarantee_held": False, "cost": -1.0}, "did not hold: the vehicle reached 1.00 m"),
        ({"guarantee_held": False, "worst_violation": 0.25}, "a constraint was broken by 0.25."),
        ({"guarantee_held": False, "void": "w left W."}, "was void: w left W."),
        ({"outcome": "aborted", "reason": "the link was lost."}, "5 steps: the link was lost."),
    ],
)
def test_the_verdict_says_whether_the_guarantee_held_and_why_not(tmp_path, plan, changes, sentence):
    assert sentence in verdict.judge(load_flight(recorded(tmp_path, plan, **changes))).sentence


def test_the_verdict_names_the_constraint_that_was_broken(tmp_path, plan):
    recorder = recording(tmp_path, plan)
    recorder.step(step(plan, 2, measured=[-0.75, 0, 1, 0, 0, 9.81]))
    recorder.close(summary(plan, guarantee_held=False, worst_violation=0.25))
    sentence = verdict.judge(load_flight(recorder.folder)).sentence
    assert "the constraint r ≥ -0.5 at step 2 was broken by 0.25." in sentence


def test_a_flight_with_no_result_is_never_reported_as_held(report, tmp_path, plan):
    recorder = recording(tmp_path, plan, steps=2)
    recorder.close({})
    code, facts = report(recorder.folder, "--mcap")
    assert (code, facts["guarantee_held"]) == (0, None)
    assert re.search("after 2 of 5 steps .* cannot be judged", facts["verdict"])
    assert (recorder.folder / "report.mcap").read_bytes().endswith(b"\x89MCAP0\r\n")


def test_a_refused_flight_without_telemetry_has_a_report(report, tmp_path, plan):
    recorder = recording(tmp_path, plan, steps=0)
    recorder.close({"outcome": "refused", "reason": "no position"})
    (recorder.folder / "flight.tlog").unlink()
    assert report(recorder.folder)[1]["verdict"] == "The flight was refused: no position."


def test_each_section_states_what_went_wrong(tmp_path, plan):
    recorder = recording(tmp_path, plan)
    recorder.sample(START_S + 1.2, [0.62, 0, 1, 0, 0, 9.81])
    recorder.step(step(plan, 3, source="fallback", solve_s=0.06, bound=plan.bound + 1))
    disturbances = np.zeros((5, 2))
    disturbances[2] = -0.1, 0.75
    recorder.close(summary(plan, guarantee_held=False, disturbances=disturbances))
    page = write_report(recorder.folder).page
    assert "Between samples, r went 0.12 m past its limit at 1.20 s" in finding(page, "path")
    assert "first weakened at step 3" in finding(page, "bound")
    assert "left W in 1 step. The largest went 150%" in finding(page, "disturbances")
    assert "60.0 ms; 1 step ran to the deadline. 1 input came from" in finding(page, "timing")


def test_a_journal_without_the_distance_sideways_gets_it_from_the_telemetry(report, tmp_path, plan):
    recorder, speaker = recording(tmp_path, plan), Speaker()
    recorder.note("heading_rad", math.pi / 2)
    # Facing east, it drifts north at 0.4 m/s. A later boot, with the same stamps, is far away.
    for unix_s, north_m in ((1, 0), (60, 50)):
        for t in np.arange(-1, 4, 0.05):
            place = north_m + 0.4 * t, 3 * t, -10
            record = speaker.local_position_ned(0, round(1e3 * (START_S + t)), *place, 0, 0, 0)
            recorder.frame(record[8:], START_US / 1e6 + unix_s + t)
    recorder.close(summary(plan))
    facts = report(recorder.folder)[1]
    assert facts["largest_sideways_m"] == pytest.approx(0.4 * 2.5)
    assert (facts["guarantee_held"], facts["estimate_covered"]) == (True, False)
    assert "1.00 m sideways; this plan is planar, and promises nothing" in facts["verdict"]
    assert "covers neither its tolerance nor the estimate's error" in facts["verdict"]
    assert verdict.judge(load_flight(recorder.folder)).tone == "doubt"


def test_a_distance_sideways_that_was_not_logged_is_said_to_be_unknown(report, tmp_path, plan):
    facts = report(recorded(tmp_path, plan))[1]
    assert facts["largest_sideways_m"] is None and "sideways is not known" in facts["verdict"]


def test_lost_frames_are_counted_from_the_sequence_numbers(tmp_path):
    records = attitudes(999)
    del records[300:350]
    page = write_report(saved(tmp_path, records), tmp_path / "a.html").page
    said = html.unescape(finding(page, "link"))
    assert "5.0% of the vehicle's frames lost, and its longest silence was 1.02 s" in said
    assert "no height, no speed" in finding(page, "telemetry")


def test_one_lost_frame_in_thousands_is_not_called_none(tmp_path):
    records = attitudes(3000)
    del records[300]
    page = write_report(saved(tmp_path, records), tmp_path / "a.html").page
    assert "show under 0.1% of" in finding(page, "link")


@pytest.mark.parametrize(
    ("message", "fields", "ground"),
    [
        ("local_position_ned", (0, 0, -7, 0, 0, 0), "the estimator's origin"),
        ("global_position_int", (1, 1, 407_000, 7000, 0, 0, 0, 0), "home"),
    ],
)
def test_a_logs_height_says_what_it_counts_from(tmp_path, message, fields, ground):
    speaker = Speaker()
    records = [speaker.beat(0), *(getattr(speaker, message)(k, 1000 * k, *fields) for k in (1, 2))]
    page = write_report(saved(tmp_path, records), tmp_path / "a.html").page
    text = html.unescape(page.read_text())
    assert f"Highest, above {ground}</dt><dd>7 m" in text and f"height above {ground} (m)" in text


def test_refused_streams_are_one_event(tmp_path):
    speaker = Speaker()
    answers = [
        speaker.command_ack(1 + k, command, 4) for k, command in enumerate([511] * 3 + [400])
    ]
    text = write_report(saved(tmp_path, [speaker.beat(0), *answers]), tmp_path / "a.html").page
    assert finding(text, "events").startswith("3 events")  # with the first mode
    assert "that it does not send: 3" in text.read_text()


def test_csv_holds_each_sample_in_full_precision(report, tmp_path, plan):
    assert report(recorded(tmp_path, plan), "--csv", "steps.csv")[0] == 0
    found = rows(tmp_path / "steps.csv")
    assert [float(row["s"]) for row in found] == plan.trajectories[0, :, 2].tolist()
    assert [float(row["w2"]) for row in found[:5]] == plan.scenarios[0, :, 1].tolist()
    assert (float(found[0]["bound"]), found[5]["a_c"]) == (plan.bound, "")


def test_text_stays_text_in_csv(report, tmp_path):
    speaker, long = Speaker(), ("a" * 49 + "é and more").encode()
    texts = [b"=1+1", b" @SUM(A1)", b'say "hi",\nthen go', b"\x1b[2J"]
    records = [speaker.statustext(0, 6, text) for text in texts]
    records += [speaker.statustext(1, 6, long[50 * k : 50 * k + 50], 7, k) for k in (0, 1)]
    assert report(saved(tmp_path, records), "--csv")[1]["vehicle"]["system"] is None
    found = [row["text"] for row in rows(tmp_path / "log.csv")]
    assert found == ["'=1+1", "' @SUM(A1)", 'say "hi",\nthen go', "\ufffd[2J", long.decode()]


@pytest.mark.parametrize("value", [math.nan, math.inf, 3e38])
def test_absurd_values_do_not_stop_a_report(report, tmp_path, value):
    speaker = Speaker()
    records = [speaker.beat(0, kind=250, autopilot=250)]
    records += [
        speaker.local_position_ned(0, 0, *[value] * 6),
        speaker.attitude(0, 0, *[value] * 6),
    ]
    assert report(saved(tmp_path, records))[1]["messages"]["ATTITUDE"] == 1


@pytest.mark.parametrize("option", ["-o", "--csv", "--mcap"])
def test_no_output_replaces_a_log(report, tmp_path, plan, option):
    folder = recorded(tmp_path, plan)
    before = (folder / "flight.jsonl").read_bytes()
    code, facts = report(folder, option, folder / "flight.jsonl")
    assert (code, (folder / "flight.jsonl").read_bytes()) == (2, before)
    assert "would destroy a log" in facts["error"]


@pytest.mark.parametrize("name", ["empty.tlog", "notes.txt", "missing.tlog", "."])
def test_what_is_no_log_gets_a_message_and_no_page(report, tmp_path, name):
    (tmp_path / "empty.tlog").touch()
    (tmp_path / "notes.txt").write_text("wind from the west")
    code, facts = report(name)
    assert (code, list(tmp_path.glob("*.html"))) == (2, [])
    assert name in facts["error"]


def test_thinning_keeps_a_single_spike_and_shows_a_silence():
    time_s = np.arange(1e6) / 50 + 500 * (np.arange(1e6) > 700_000)
    values = np.zeros(1_000_000)
    values[123_457] = 9
    kept_s, kept = charts.thinned(time_s, values)
    assert len(kept) < 1.1 * charts.MOST_POINTS
    assert kept_s[np.nanargmax(kept)] == time_s[123_457]
    assert np.isnan(kept).sum() == 1
