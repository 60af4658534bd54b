"""`uaro export`: a bundle for the companion computer, or C for a microcontroller."""

import argparse
from pathlib import Path

from onboard.bundle import layout, packing, targets
from onboard.c_export import writing
from uaro.errors import BadInput
from uaro.plan import Plan, check_unchanged
from uaro.shell.command import Answer, progress

C_TARGET = "c"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", metavar="PLAN", type=Path, help="a file from `uaro plan`")
    add("-o", "--output", metavar="DIR", type=Path, required=True, help="the folder to write")
    add(
        "--target",
        type=targets.machine_name,
        choices=[*targets.MACHINES, C_TARGET],
        help="the companion computer's processor (default: this computer's), or c for the "
        "policy as C source",
    )
    add(
        "--acados-wheel",
        metavar="FILE",
        type=Path,
        help="comma-deps-acados for another processor, where pip cannot fetch it",
    )


def run(arguments: argparse.Namespace) -> Answer:
    export = _export_c if arguments.target == C_TARGET else _export_bundle
    plan = Plan.load(arguments.plan)
    check_unchanged(plan)
    return export(plan, arguments.output, arguments)


def _export_c(plan: Plan, folder: Path, arguments: argparse.Namespace) -> Answer:
    if arguments.acados_wheel is not None:
        raise BadInput("the C needs no acados. Leave --acados-wheel out.")
    with progress("Exporting") as update:
        checked = writing.write_c(plan, folder, update)
    text = (
        f"Wrote {writing.IMPLEMENTATION} and {writing.HEADER} in {folder}. Compiled here, they "
        f"gave the policy's inputs on {checked} flights. "
        f"Run {writing.EXAMPLE} on your processor to check it too."
    )
    files = [folder / name for name in writing.FILES]
    data = {"bundle": folder, "target": C_TARGET, "bound": plan.bound, "files": files}
    return Answer(True, data, text)


def _export_bundle(plan: Plan, folder: Path, arguments: argparse.Namespace) -> Answer:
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
