"""`uaro reproduce`: the paper's table and figure, beside ours."""

import argparse
import dataclasses
from pathlib import Path

from hil.campaigns import options, reproduction_report
from hil.campaigns.reproduction import PAPER, SCENARIOS, Result, reproduce
from uaro.errors import BadInput
from uaro.files import check_writable, write_atomically
from uaro.shell.command import Answer, progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_runs(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("reproduction"),
        metavar="DIR",
        help="the folder for table.md and gamma.png (default: reproduction)",
    )
    parser.add_argument(
        "--scenario", type=int, choices=SCENARIOS, help="only this one (default: all three)"
    )
    options.add_seed_and_workers(parser)


def run(arguments: argparse.Namespace) -> Answer:
    folder: Path = arguments.output
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise BadInput(f"{folder} cannot be a folder, since a file is in its way. Name another.")
    folder.mkdir(parents=True, exist_ok=True)
    table_path, figure_path = folder / "table.md", folder / "gamma.png"
    check_writable(table_path)
    check_writable(figure_path)
    scenarios = [arguments.scenario] if arguments.scenario else list(SCENARIOS)
    with progress("Reproducing") as show:
        results = reproduce(arguments.runs, arguments.seed, arguments.workers, show, scenarios)
    table = f"{reproduction_report.table(results)}\n\n{reproduction_report.NOTE}\n"
    write_atomically(table_path, table.encode())
    write_atomically(figure_path, reproduction_report.figure(results))
    return Answer(
        all(item.statistics.held for item in results if item.statistics),
        {
            "runs": arguments.runs,
            "results": [_row(item) for item in results],
            "table": table_path,
            "figure": figure_path,
        },
        f"{table}\nWrote {table_path} and {figure_path}.",
    )


def _row(result: Result) -> dict[str, object]:
    mission = result.reading.mission(result.scenario)
    paper = PAPER.get((result.scenario, result.method))
    return {
        "scenario": result.scenario,
        "method": result.method,
        "scheme": mission.scheme,
        "c": mission.c,
        "w_max": mission.w_max,
        "feasible": result.statistics is not None,
        **(dataclasses.asdict(result.statistics) if result.statistics else {}),
        "paper": paper
        and {
            "bound": -paper.guaranteed_height_m,
            "mean_cost": -paper.mean_height_m,
            "run_s": paper.run_s,
        },
    }
