"""The options that the campaign commands share."""

import argparse
from collections.abc import Callable

from uaro.errors import BadInput

MOST_RUNS = 1_000_000
MOST_WORKERS = 512


def whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            if least <= int(text) <= most:
                return int(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from {least} to {most:,}")

    return parse


def add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs", type=whole(1, MOST_RUNS), default=500, metavar="N", help="(default: 500)"
    )


def add_seed_and_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=whole(0, 2**63 - 1),
        default=0,
        metavar="N",
        help="the same seed gives the same results (default: 0)",
    )
    add_workers(parser, "local processes")


def add_workers(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--workers",
        type=whole(1, MOST_WORKERS),
        metavar="N",
        help=f"{what} (default: one for each core)",
    )


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as tcp://HOST:PORT"
    )


def check_one_place(arguments: argparse.Namespace) -> None:
    if arguments.scheduler is not None and arguments.workers:
        raise BadInput("--workers counts local processes. Leave it out with --scheduler.")
