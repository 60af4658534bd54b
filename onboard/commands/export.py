"""`uaro export`: a bundle for the companion computer."""

import argparse
from pathlib import Path

from onboard.bundle import layout, packing, targets
from uaro.command import Answer, progress
from uaro.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", metavar="PLAN", type=Path, help="a file from `uaro plan`")
    add("-o", "--output", metavar="DIR", type=Path, required=True, help="the bundle's folder")
    add(
        "--target",
        type=targets.machine_name,
        choices=list(targets.MACHINES),
        help="the companion computer's processor (default: this computer's)",
    )
    add(
        "--acados-wheel",
        metavar="FILE",
        type=Path,
        help="comma-deps-acados for another processor, where pip cannot fetch it",
    )


def run(arguments: argparse.Namespace) -> Answer:
    plan, folder = Plan.load(arguments.plan), arguments.output
    packing.check_destination(folder)
    with progress("Exporting") as update:
        update("finding the compiler and acados")
        target = targets.find_target(arguments.target, arguments.acados_wheel)
        newer_sample = packing.write_bundle(plan, target, folder, update)
    text = f"Wrote {folder} for {target.machine}. Copy it to the companion computer. "
    if plan.model.vehicle is None:
        text += "There ./self-test works, but ./fly will not: the plan maps to no vehicle."
    else:
        text += "There, run ./self-test, then ./fly --connect URL."
    if newer_sample:
        text += (
            f"\nYour {layout.SERVICE} was kept, but the sample has changed: "
            f"compare it with {layout.NEWER_SERVICE}."
        )
    return Answer(True, {"bundle": folder, "target": target.machine, "bound": plan.bound}, text)
