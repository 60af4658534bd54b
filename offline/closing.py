"""The prover as the planner's last search: its counterexamples become scenarios, and the rows that
it cannot decide are backed off."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from offline.proof import Proof
from uaro.arrays import Array
from uaro.model import Model
from uaro.paths import Paths

# What stays unproved is mostly the enclosure's own width, which shrinks fast with a little room.
FIRST_SHARE, GROWTH = 0.1, 2.0
LEAST_BACK_OFF = 2.0  # in tolerances


@dataclass(frozen=True, eq=False)
class Lessons:
    """What proofs have shown so far, for the next policy."""

    counterexamples: Paths
    back_offs: Array  # of the cost and each constraint, in its own unit

    @classmethod
    def none(cls, model: Model) -> "Lessons":
        nothing = Paths.from_flat(model, np.zeros((0, Paths.flat_size(model))))
        return cls(nothing, np.zeros(1 + len(model.constraints)))

    def after_refutation(self, model: Model, proof: Proof) -> "Lessons":
        rows = [row for row in proof.rows if row.counterexample is not None]
        found = Paths(
            np.array([row.counterexample_states for row in rows]),
            np.zeros((len(rows), model.horizon, model.nu)),
            np.array([row.counterexample for row in rows]),
        )
        return dataclasses.replace(self, counterexamples=self.counterexamples + found)

    def after_doubt(self, proof: Proof, spreads: Array) -> "Lessons":
        """`spreads` are how far the scenarios move each row."""
        back_offs = self.back_offs.copy()
        for index, row in enumerate(proof.rows):
            if not row.proved:
                gap = row.proved_bound - row.limit if math.isfinite(row.proved_bound) else math.inf
                # A row may have had room before, which a back-off has to go beyond.
                room = max(row.limit - row.worst_found, 0.0) if index else back_offs[index]
                more = max(FIRST_SHARE * min(gap, spreads[index]), LEAST_BACK_OFF * row.tolerance)
                back_offs[index] = max(GROWTH * back_offs[index], room + more)
        return dataclasses.replace(self, back_offs=back_offs)
