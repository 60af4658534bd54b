"""`uaro report`: a flight's report, and its steps as CSV and its topics as MCAP."""

import argparse
from pathlib import Path

from hil.autopilot_logs import mcap_topics
from hil.autopilot_logs.history import History
from hil.log_outputs import check_outputs
from hil.report import Report, estimate, events, tables, verdict, write_report
from onboard.flight_log import Flight, write_mcap
from onboard.flight_log.mcap_export import write_messages
from uaro import contents
from uaro.files import write_atomically
from uaro.shell.command import Answer, progress

BESIDE_PAGE = Path()
RESULTS = ("outcome", "reason", "bound", "cost", "worst_violation", "guarantee_held")
ROUTE_RESULTS = (
    "largest_deviation_m",
    "largest_height_deviation_m",
    "least_clearance_m",
    "unguaranteed",
)
QUALIFIERS = ("largest_sideways_m", "largest_after_end_m", "steady_wind", "estimate_covered")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", metavar="LOG", type=Path, help="a flight's folder, or any .tlog, .ulg or .bin")
    add(
        "-o",
        "--output",
        metavar="PAGE.html",
        type=Path,
        help="default: report.html in the flight's folder, or the log's name in this one",
    )
    for option, what in (
        ("--csv", "the flight's steps, or another log's events, as CSV"),
        ("--mcap", "the steps and the telemetry as MCAP"),
    ):
        text = f"also write {what} (default: beside the page)"
        add(option, metavar="FILE", nargs="?", const=BESIDE_PAGE, type=Path, help=text)
    add("--system", type=int, metavar="ID", help="the vehicle, if the log holds several")


def run(arguments: argparse.Namespace) -> Answer:
    named = [None if path is BESIDE_PAGE else path for path in (arguments.csv, arguments.mcap)]
    check_outputs([arguments.output, *named], [arguments.log], contents.MCAP)
    with progress("Writing the report") as detail:
        report = write_report(arguments.log, arguments.output, arguments.system)
        log = report.log
        csv, mcap = (
            report.page.with_suffix(suffix) if path is BESIDE_PAGE else path
            for path, suffix in ((arguments.csv, ".csv"), (arguments.mcap, ".mcap"))
        )
        check_outputs([report.page, csv, mcap], [arguments.log], contents.MCAP)
        if csv:
            write_atomically(csv, tables.to_csv(_rows(report)))
        if mcap:
            detail("MCAP")
            if isinstance(log, History):
                write_messages(mcap_topics.messages(log), mcap)
            else:
                write_mcap(log, mcap)
    written = ", ".join(str(path) for path in (report.page, csv, mcap) if path)
    # The answer is the report, whatever it says of the flight.
    return Answer(
        True, _facts(report) | {"csv": csv, "mcap": mcap}, f"{report.verdict}\nWrote {written}"
    )


def _rows(report: Report) -> tables.Rows:
    log = report.log
    if isinstance(log, Flight):
        return tables.step_rows(log)
    if isinstance(log, History):
        return tables.event_rows(log.entries)
    return tables.event_rows(events.telemetry_entries(log, report.vehicle))


def _facts(report: Report) -> dict[str, object]:
    log, vehicle = report.log, report.vehicle
    timed = log.telemetry if isinstance(log, Flight) else log
    if isinstance(timed, History):
        counts, damaged_bytes = timed.contents.counts, timed.contents.damage.size_bytes
    else:
        counts, damaged_bytes = timed.counts(vehicle.sender) if vehicle else {}, timed.damaged_bytes
    facts: dict[str, object] = {
        "verdict": report.verdict,
        "duration_s": timed.duration_s,
        "vehicle": {
            "system": vehicle and vehicle.sender.system,
            "component": vehicle and vehicle.sender.component,
            "autopilot": vehicle and vehicle.autopilot,
        },
        "messages": counts,
        "damaged_bytes": damaged_bytes,
        "page": report.page,
    }
    if isinstance(log, Flight):
        facts["damaged_bytes"] = damaged_bytes + log.damaged_bytes
        facts |= {"steps": log.steps} | {key: log.summary.get(key) for key in RESULTS}
        wind, flown = verdict.steady_wind(log), log.plan.model.vehicle
        facts |= {key: log.summary.get(key) for key in ROUTE_RESULTS}
        if log.plan.route is not None:
            return facts | {key: log.summary.get(key) for key in QUALIFIERS}
        facts |= {
            "largest_sideways_m": estimate.largest_sideways_m(log),
            "largest_after_end_m": estimate.largest_after_end_m(log),
            "steady_wind": wind and (wind.forward, wind.right),
            "estimate_covered": flown is not None and estimate.uncovered(log, flown) is None,
        }
    return facts
