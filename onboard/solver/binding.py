"""The binding to a compiled solver (csrc/uaro.h)."""

import ctypes
import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from onboard.solver import acados, build, worker
from onboard.solver.stages import Stages
from onboard.solver.workspaces import Workspaces
from onboard.tree_growth import most_nodes
from uaro.arrays import Array, dense
from uaro.errors import Unavailable
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import solved_steps
from uaro.native import cache, toolchain
from uaro.native.header import Header
from uaro.native.pointers import address, check_index, shaped
from uaro.plan import Plan
from uaro.policy import level_sizes
from uaro.resting import NEAR_REST, resting_input
from uaro.tolerances import ONBOARD, TOLERANCES
from uaro.worst_case import build as search
from uaro.worst_case import sizes
from uaro.worst_case.description import Layout, describe
from uaro.worst_case.rows import output_count

PREBUILT = Path(__file__).parents[1] / "_prebuilt"
CARRIED_SCENARIOS = 160

C = Header(build.SOURCES / "uaro.h", search.SOURCES)


class Status(enum.IntEnum):
    """acados' policy passed the search, and replaces the one in hand; or it did not, or gained
    nothing; or acados failed, and the answer is the search's on the policy in hand."""

    ADOPTED = C.constants["UARO_ADOPTED"]
    KEPT = C.constants["UARO_KEPT"]
    UNSOLVED = C.constants["UARO_UNSOLVED"]


@dataclass(frozen=True, eq=False)
class Request:
    k: int
    depth: int
    trusted: bool  # the policy is known to keep the constraints and the promise from this state
    promised: float  # the last bound
    history: Array  # all states, inputs and disturbances
    nodes: Array  # the policy from step k on, (nodes, nu)
    scenarios: Array  # to search from


@dataclass(frozen=True, eq=False)
class Solution:
    status: Status
    found: float  # the worst cost
    bound: float  # that, and a reserve for what the search may have missed
    violation: float  # in the guarantee's scales
    nodes: Array
    scenarios: Array


class Solver:
    """It works on the lifted model."""

    def __init__(
        self,
        plan: Plan,
        folder: Path | None = None,
        progress: Callable[[str], None] = build.log.info,
    ) -> None:
        acados.check_processor()
        rest = resting_input(plan.model)
        plan = replace(plan.lifted, model=plan.model.with_room(plan.room))
        self.model = model = plan.model
        policy = plan.policy
        self._branchings, self._most_nodes = policy.branchings, most_nodes(plan.model, policy)
        self.library_path = solver_folder(plan, folder, progress) / build.LIBRARY
        self._library = C.load(self.library_path)
        paths = policy.along(plan.model, plan.trajectories, plan.scenarios)
        layout = Layout(plan.model, plan.resolution)
        self._scenario_size, self._path_size = layout.size, Paths.flat_size(plan.model)
        self.first_scenarios = layout.scenarios(paths[:CARRIED_SCENARIOS])
        middle = np.abs(self.model.disturbances.to_unit(paths.ws)).sum(axis=(1, 2)).argmin()
        self.typical: Paths = paths[[middle]]
        usual = sizes.measure(model, paths, self.outputs)
        self.description = describe(layout, policy, usual, self._most_nodes, paths)
        # The monitor's ξ also says how far each state with no sensor is from its estimate.
        self.monitored = self.description
        if model.layout.unmeasured:
            doubting = Layout(model.with_doubt(plan.state_sizes), plan.resolution)
            self.monitored = describe(doubting, policy, usual, self._most_nodes, paths)
        stages = Stages.of(plan)
        self.fixed = C.uaro_plan(
            gains=shaped(policy.gains, model.horizon, model.nu, model.nx),
            reference=shaped(policy.reference, model.horizon, model.nx),
            scales=shaped(plan.output_scales, output_count(model)),
            rest=shaped(rest, model.nu),
            stages=stages and [C.uaro_stages(**vars(stages))],
            near_rest=NEAR_REST,
            tolerances=C.uaro_tolerances(**vars(TOLERANCES)),
            reserves=C.uaro_reserves(**vars(ONBOARD)),
        )
        library, described = self._library, (self.description, self.fixed)
        self._workspaces = Workspaces(
            lambda: library.uaro_create(*map(ctypes.byref, described)),
            functools.partial(_destroy, library, described),
        )

    def solve(self, request: Request, deadline_s: float) -> Solution | None:
        """The solver's answer, or None if it had none within `deadline_s`."""
        # The solver watches the clock itself; the thread is for the day that it does not.
        return worker.within(deadline_s, lambda: self._call(request, deadline_s))

    def _call(self, request: Request, deadline_s: float) -> Solution | None:
        count, width = request.scenarios.shape
        check_index(self.model.horizon - 1 - request.k, solved_steps(self.model))
        check_index(request.depth, self.model.horizon - request.k)
        node_count = sum(level_sizes(self._branchings[request.k :], request.depth))
        check_index(node_count - 1, self._most_nodes)
        question = C.uaro_question(
            k=request.k,
            depth=request.depth,
            trusted=request.trusted,
            scenarios=count,
            scenario_room=CARRIED_SCENARIOS,
            promised=request.promised,
            deadline_s=deadline_s,
        )
        answer = C.uaro_answer()
        history, nodes = dense(request.history), np.array(request.nodes, order="C")
        scenarios = np.empty((CARRIED_SCENARIOS, width))
        scenarios[:count] = request.scenarios
        arrays = (
            address(history, self._path_size),
            address(nodes, node_count, self.model.nu),
            address(scenarios, CARRIED_SCENARIOS, self._scenario_size),
        )
        status = self._workspaces.run(
            lambda workspace: self._library.uaro_solve(
                workspace, ctypes.byref(question), *arrays, ctypes.byref(answer)
            )
        )
        if status is None or status not in tuple(Status):
            return None
        figures = answer.found, answer.bound, answer.violation
        return Solution(Status(status), *figures, nodes, scenarios[: answer.scenarios])

    def outputs(self, xs: Array, us: Array, ws: Array) -> Array:
        """The cost and the constraints of whole flights."""
        model, steps, count = self.model, self.model.horizon, output_count(self.model)
        outputs = np.empty((len(xs), count))
        for x, u, w, found in zip(dense(xs), dense(us), dense(ws), outputs, strict=True):
            self._library.uaro_outputs(
                *(address(x, steps + 1, model.nx), address(u, steps, model.nu)),
                *(address(w, steps, model.nw), address(found, count)),
            )
        return outputs


def _destroy(library: ctypes.CDLL, described: object, workspace: int) -> None:
    """`described` is held until now."""
    library.uaro_destroy(workspace)


def solver_folder(plan: Plan, folder: Path | None, progress: Callable[[str], None]) -> Path:
    if folder is None and not PREBUILT.is_dir():
        return build.build(plan, progress=progress)
    folder = Path(folder or PREBUILT).absolute()
    if not cache.is_whole(folder, build.identity(plan, toolchain.machine())):
        raise Unavailable(
            f"the solver in {folder} is damaged, or was built by another release, for another plan "
            f"or for a machine other than {toolchain.machine()}. Run `uaro export` again."
        )
    return folder
