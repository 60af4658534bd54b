"""Writes the C of a plan, once it has been compiled here and has given the controller's inputs."""

import contextlib
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path

from onboard.bundle.packing import check_folder
from onboard.c_export import answers, route_source, source
from onboard.controller import Controller
from uaro.errors import BadInput, Unavailable
from uaro.files import replacing
from uaro.native import cache, toolchain
from uaro.plan import Plan
from uaro.version import VERSION

HEADER = "uaro_policy.h"
IMPLEMENTATION = "uaro_policy.c"
EXAMPLE = "uaro_policy_example.c"
ANSWERS = "uaro_policy_answers.h"
FILES = HEADER, IMPLEMENTATION, EXAMPLE, ANSWERS
MARK = "/* Written by `uaro export`"
CHECKED_FLIGHTS = 64
RECORDED_FLIGHTS = 4  # so that they fit in a board's flash beside the policy


def write_c(plan: Plan, folder: Path, progress: Callable[[str], None]) -> int:
    """It gives the number of flights that were checked."""
    _check_destination(folder)
    _check_branchings(plan)
    controller = Controller(plan, solver=False, progress=progress)
    progress("recording answers")
    if plan.route is None:
        texts = {HEADER: source.header(plan), IMPLEMENTATION: source.implementation(plan)}
        recorded, kept = answers.record(controller, CHECKED_FLIGHTS), RECORDED_FLIGHTS
    else:
        texts = {
            HEADER: route_source.header(plan),
            IMPLEMENTATION: route_source.implementation(plan),
        }
        recorded, kept = route_source.record(controller), route_source.RECORDED_FLIGHTS
    if source.infers(plan) and recorded.void_from <= plan.policy.depth:
        raise _hidden_disturbance(recorded.void_from - 1)
    progress("checking the C")
    texts[EXAMPLE], checked = source.part("example.c"), len(recorded.states)
    _check_answers(texts | {ANSWERS: recorded.header(checked)})
    texts[ANSWERS] = f"{source.same_plan(plan)}\n\n{recorded.header(kept)}"
    folder.mkdir(parents=True, exist_ok=True)
    _write(texts, folder)
    return checked


def _check_destination(folder: Path) -> None:
    """The folder may hold a firmware's other sources."""
    check_folder(folder)
    for file in (folder / name for name in FILES):
        if file.exists() and not (file.is_file() and MARK.encode() in file.read_bytes()):
            raise BadInput(f"{file} is not from `uaro export`. Move it, or name another folder.")


def _check_branchings(plan: Plan) -> None:
    """The planner has a step read the states beside w only where w cannot be told from them."""
    nw = plan.model.nw
    for k, branching in enumerate(source.branchings(plan.policy)):
        if branching.reading[:, :-nw].any() and branching.reading[:, -nw:].any():
            raise _hidden_disturbance(k)


def _hidden_disturbance(k: int) -> BadInput:
    return BadInput(
        f"the policy branches on the disturbance of step {k}, which the states do not reveal "
        "plainly, and the C is given only states. Add a state that records it, or fly the plan "
        "from Python and pass w."
    )


def _check_answers(texts: Mapping[str, str]) -> None:
    with cache.scratch() as folder:
        for name, text in texts.items():
            (folder / name).write_text(f"{text}\n", encoding="utf-8")
        toolchain.native().run(folder, "-o", "example", IMPLEMENTATION, EXAMPLE, "-lm")
        done = subprocess.run([folder / "example"], capture_output=True, text=True)
    if not done.stdout:
        raise Unavailable(f"the exported C ended with code {done.returncode}. Point CC at another.")
    if done.returncode:
        raise BadInput(
            f"in C, only {done.stdout.strip()} to within {answers.TOLERANCE:g} of its size: the "
            "policy is too sensitive to rounding, or w shows too faintly in the states. Fly the "
            "plan from Python."
        )


def _write(texts: Mapping[str, str], folder: Path) -> None:
    """No file is replaced before all are on the disk."""
    with contextlib.ExitStack() as stack:
        for name, text in texts.items():
            file = stack.enter_context(replacing(folder / name))
            file.write(f"{MARK} {VERSION}. The next export replaces it. */\n{text}\n".encode())
            file.flush()
