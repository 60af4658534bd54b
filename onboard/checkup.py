"""The checks behind `uaro doctor`. Each gives a line, or raises an error that names the remedy."""

import contextlib
import importlib
import importlib.util
import math
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_bridge import LinkOptions
from onboard.bundle import answers, layout, route_answers, targets
from onboard.controller import Controller
from onboard.flight import check_link
from onboard.flight.timing import Timing
from onboard.solver import acados
from uaro.errors import BadInput, Error, Unavailable
from uaro.native import toolchain
from uaro.native.cache import cache_folder
from uaro.plan import Plan
from uaro.policy import Policy
from uaro.version import VERSION

PACKAGES = (
    "numpy",
    "scipy",
    "casadi",
    "pymavlink",
    "serial",
    "matplotlib",
    "filelock",
    "mcap",
    "pyulog",
    "shapely",
    "geographiclib",
)
EXTRAS = {"distributed": "dask", "rotorpy": "rotorpy"}


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str


def run_check(name: str, check: Callable[[], str]) -> Check:
    try:
        return Check(name, True, check())
    except BadInput:
        raise
    except Error as error:
        return Check(name, False, str(error))


def packages() -> str:
    for name in PACKAGES:
        try:
            importlib.import_module(name)
        except (ImportError, OSError) as error:
            raise Unavailable(f"{name} cannot be imported: {error}. Install uaro again.") from None
    import casadi

    if not casadi.has_nlpsol("ipopt"):
        raise Unavailable(
            "this casadi has no IPOPT. comma-deps-acados installs such a one: uninstall both, "
            "then run `pip install casadi`."
        )
    return f"uaro {VERSION}, Python {platform.python_version()}, CasADi {casadi.__version__}"


def compiler() -> str:
    acados.check_processor()
    target = acados.native()
    return f"{target.compiler.command}, for {target.machine}"


def cache() -> str:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise Unavailable(
            f"cannot write in {folder}: {error.strerror}. Set UARO_CACHE_DIR to another folder."
        ) from None
    return str(folder)


def solver() -> str:
    """The least of max (x + u + w)² over |w| ≤ 0.5 is 0.25, at u = −x."""
    with _empty_cache():
        decision = Controller(_idle_plan(), deadline_s=math.inf).step([0.4])
    if not np.allclose([decision.input[0], decision.bound], [-0.4, 0.25], rtol=0, atol=1e-3):
        raise Unavailable(
            f"a test problem gave the input {decision.input[0]:.4g} and the bound "
            f"{decision.bound:.4g}, not -0.4 and 0.25. Point CC at another compiler."
        )
    return "acados solved a test problem, and gave the known answer"


def optional() -> str:
    missing = [
        f"the {extra} extra" for name, extra in EXTRAS.items() if not importlib.util.find_spec(name)
    ]
    if toolchain.machine() != "aarch64" and not targets.cross_compiler("aarch64"):
        missing.append("gcc-aarch64-linux-gnu (for export --target aarch64)")
    return f"not installed: {', '.join(missing)}" if missing else "everything is installed"


def recorded_answers(bundle: Path) -> str:
    plan = Plan.load(bundle / layout.PLAN)
    found = (route_answers if plan.route else answers).compare(plan, bundle / layout.ANSWERS)
    text = (
        f"{found.decisions} decisions are within {found.largest_difference:.1g} of the recorded "
        f"ones ({answers.TOLERANCE:g} is allowed)\n"
        f"{found.flights_held} of {answers.FLIGHTS} flights on the model keep the guarantee\n"
    )
    if not found.agrees:
        raise Unavailable(f"{text}Do not fly this bundle here. Export it again.")
    text += f"the slowest step took {found.slowest_step_s * 1e3:.1f} ms"
    if plan.model.step_s is not None:
        timing = Timing.choose(plan.model.step_s, None, lockstep=False, scheduled=False)
        text += f", against a deadline of {timing.deadline_s * 1e3:.0f} ms"
    return text


def link(options: LinkOptions) -> str:
    report = check_link(options)
    text = (
        f"{report.vehicle}: state at {report.state_rate_hz:.0f} Hz, round trip "
        f"{report.round_trip_s * 1e3:.0f} ms, {report.lost_share:.1%} of frames lost"
    )
    if report.problems:
        raise Error("\n".join([text, *report.problems]))
    return text


def _idle_plan() -> Plan:
    """One step of x⁺ = x + u + w from anywhere in ±1, with u = 0: there is room to improve."""
    from uaro.problem import Problem
    from uaro.sets import Box

    unit = Box([-1.0], [1.0])
    problem = Problem(
        unit, 1, unit, Box([-0.5], [0.5]), lambda x, u, w: x + u + w, lambda x, u, w: x[1] ** 2
    )
    return Plan(
        model=problem.model,
        policy=Policy((), 0, (np.zeros((1, 1)),), np.zeros((1, 1, 1)), np.zeros((1, 1))),
        method="uaro",
        bound=2.25,
        scenarios=np.array([[[0.5]]]),
        trajectories=np.array([[[1.0], [1.5]]]),
        resolution=5,
        output_scales=np.ones(1),
        state_sizes=np.ones(1),
    )


@contextlib.contextmanager
def _empty_cache() -> Iterator[None]:
    """A cached solver would say nothing about today's compiler."""
    before = os.environ.get("UARO_CACHE_DIR")
    with tempfile.TemporaryDirectory(dir=cache(), prefix=".doctor-") as folder:
        os.environ["UARO_CACHE_DIR"] = folder
        try:
            yield
        finally:
            del os.environ["UARO_CACHE_DIR"]
            if before is not None:
                os.environ["UARO_CACHE_DIR"] = before
