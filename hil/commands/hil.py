"""`uaro hil`: a campaign of whole flights, on real firmware or our own profiles."""

import argparse
import contextlib
import dataclasses
import time
from collections.abc import Generator, Sequence
from pathlib import Path

import joblib

import offline
from hil.campaigns import cluster, options
from hil.flight_tests import campaign, fleet, junit, page, tally, worst
from hil.flight_tests.trial import Result
from hil.log_outputs import check_outputs
from onboard import Controller
from onboard.flight import FlightOptions
from uaro.errors import BadInput
from uaro.files import make_writable, new_folder, write_atomically
from uaro.plan import Plan
from uaro.shell.command import Answer, progress, say

PAGE = "campaign.html"
LONGEST_LABEL = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("campaign", metavar="CAMPAIGN", type=Path, help="a TOML file of flights")
    add(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        help=f"for the page and the flights (default: {FlightOptions.log}/CAMPAIGN)",
    )
    add("--junit", metavar="FILE", type=Path, help="also write the results as JUnit XML")
    add("--firmware", metavar="BINARY", type=Path, help="the SITL, in place of the campaign's")
    options.add_workers(parser, "flights at once")
    options.add_scheduler(parser)


def run(arguments: argparse.Namespace) -> Answer:
    options.check_one_place(arguments)
    given = campaign.read(arguments.campaign, arguments.firmware)
    on_board = any(trial.rig.board for trial in given.trials)
    if on_board and arguments.scheduler is not None:
        raise BadInput("a board is on this machine's port. Leave out --scheduler.")
    folder = arguments.output or FlightOptions.log / arguments.campaign.stem
    _check_junit(arguments.junit, folder)
    began_s = time.monotonic()
    with contextlib.ExitStack() as stack:
        remote = arguments.scheduler is not None
        dask = stack.enter_context(cluster.reach(arguments.scheduler)) if remote else None
        make_writable(folder)
        check_outputs([folder / PAGE, arguments.junit], [])
        plan = given.plan or _planned(given)
        jobs = fleet.jobs_of(plan, given.trials_of(plan))
        if dask is None:
            with progress("Compiling the controller") as show:
                Controller(plan, progress=show)  # once, for the cache
            workers = 1 if on_board else arguments.workers or joblib.cpu_count()
            flights = fleet.fly_here(plan, jobs, workers)
        else:
            flights = fleet.fly_on(dask, plan, jobs)
        results = _collected(stack.enter_context(contextlib.closing(flights)), jobs, folder)
    seconds, planned = time.monotonic() - began_s, worst.planned_margins(plan)
    text = page.campaign_page(given.name, plan, planned, results, folder)
    write_atomically(folder / PAGE, text.encode())
    if arguments.junit:
        write_atomically(arguments.junit, junit.to_xml(given.name, results, seconds))
    data = {
        "passed": all(result.passed for result in results),
        "false_held": sum(result.false_held for result in results),
        "flights": [result.facts() for result in results],
        "bound": plan.bound,
        "promised_margins": {margin.name: margin.value for margin in planned},
        "seconds": seconds,
        "page": folder / PAGE,
    }
    lines = ["", *_aligned(tally.cases(results, planned)), "", tally.headline(results)]
    return Answer(bool(data["passed"]), data, "\n".join([*lines, f"Page: {folder / PAGE}"]))


def _check_junit(path: Path | None, folder: Path) -> None:
    if path is None:
        return
    if path.parent.resolve() != folder.resolve():  # which is yet to be made
        check_outputs([path], [])
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if b"<testsuite" not in file.read(1000):
                raise BadInput(f"{path} is not JUnit XML, and would be lost. Choose another name.")


def _planned(given: campaign.Campaign) -> Plan:
    mission = given.mission
    assert mission is not None
    with progress(f"Planning {mission.name}") as show:
        plan = offline.solve(mission.stated, progress=show)
    return dataclasses.replace(plan, mission=mission.name, parameters=mission.parameters)


def _collected(
    flights: Generator[tuple[int, fleet.Flown]], jobs: Sequence[fleet.Job], folder: Path
) -> list[Result]:
    """Each flight is kept and shown as it ends. An earlier run's flights stay where they are."""
    results: dict[int, Result] = {}
    parent = new_folder(folder)
    width = min(max(len("flight"), *(len(job.trial.label) for job in jobs)), LONGEST_LABEL)

    def row(label: str, said: str, truth: str, result: str) -> None:
        say(f"{label:<{width}}  {said:<17}  {truth:<8}  {result}")

    row("flight", "said", "in truth", "result")
    with progress("Flying") as show:
        show(f"0 of {len(jobs)} flown")
        for index, flown in flights:
            results[index] = result = fleet.kept(flown, jobs[index], parent)
            mark = "passed" if result.passed else "FAILED"
            row(result.trial.label, tally.said(result), tally.TRUTHS[result.truly_held], mark)
            for line in (result.fault or "").splitlines():
                say(f"    {line}")
            show(f"{len(results)} of {len(jobs)} flown")
    return [results[index] for index in range(len(jobs))]


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
