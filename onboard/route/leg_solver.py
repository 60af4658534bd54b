"""The binding to acados' solver of a leg (csrc/leg.h)."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard.solver import acados, build, worker
from onboard.solver.binding import solver_folder
from onboard.solver.workspaces import Workspaces
from uaro.arrays import Array, dense
from uaro.native.header import Header
from uaro.native.pointers import address, shaped
from uaro.plan import Plan

C = Header(build.LEG_SOURCES / "leg.h")
STEPS, WALLS = C.constants["LEG_STEPS"], C.constants["LEG_WALLS"]


@dataclass(frozen=True, eq=False)
class Question:
    """As in leg.h. States are by position, speed and thrust, and then by direction."""

    model: Array
    start: Array
    weights: Array
    end_weights: Array
    box: Array
    aims: Array
    least: Array
    most: Array
    walls: Array


class LegSolver:
    def __init__(self, plan: Plan, folder: Path | None, progress: Callable[[str], None]) -> None:
        acados.check_processor()
        self.library_path = solver_folder(plan, folder, progress) / build.LIBRARY
        self._library = C.load(self.library_path)
        self._workspaces = Workspaces(
            lambda: self._library.leg_create(STEPS), self._library.leg_destroy
        )

    def solve(self, question: Question, deadline_s: float) -> Array | None:
        """δu by step, or None if acados had no finite answer within `deadline_s`."""
        return worker.within(deadline_s, lambda: self._call(question))

    def _call(self, question: Question) -> Array | None:
        steps = len(question.aims)
        shapes = {"model": (2, 3, 4), "weights": (4, 3), "walls": (steps, WALLS, 4)}
        shapes |= dict.fromkeys(("start", "end_weights", "box"), (3, 3))
        shapes |= dict.fromkeys(("aims", "least", "most"), (steps, 3))
        arrays = {name: shaped(dense(getattr(question, name)), *shapes[name]) for name in shapes}
        if not math.isfinite(sum(part.sum() for part in arrays.values())):
            return None
        asked, inputs = C.leg_question(steps=steps, **arrays), np.empty((steps, 3))
        status = self._workspaces.run(
            lambda workspace: self._library.leg_solve(
                workspace, ctypes.byref(asked), address(inputs, steps, 3)
            )
        )
        return inputs if status == 0 and np.isfinite(inputs).all() else None
