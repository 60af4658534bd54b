"""The prover as the planner's last search: its counterexamples become scenarios, and the rows that
it cannot decide are backed off."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from offline.proving.proof import Proof
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths

# Of its gap, by round. A little room often ends a long search. Where it does not, the gap is the
# enclosure's own width, and all of it has to be given.
SHARES = (0.1, 0.4, 1.2)
LEAST_GROWTH = 1.1
LEAST_BACK_OFF = 2.0  # in tolerances
MOST_INPUT_BACK_OFF = 0.05  # of its range


@dataclass(frozen=True, eq=False)
class Lessons:
    """What proofs have shown so far, for the next policy."""

    counterexamples: Paths
    back_offs: Array  # of the cost and each constraint, in its own unit
    input_back_offs: Array  # of each input's upper limits, and then its lower ones
    doubts: int = 0  # proofs that were undecided

    @classmethod
    def none(cls, model: Model) -> "Lessons":
        nothing = Paths.from_flat(model, np.zeros((0, Paths.flat_size(model))))
        inputs = np.zeros(2 * model.horizon * model.nu)
        return cls(nothing, np.zeros(1 + len(model.constraints)), inputs)

    def after_refutation(self, model: Model, proof: Proof) -> "Lessons":
        rows = [row for row in proof.rows if row.counterexample is not None]
        found = Paths(
            np.array([row.counterexample_states for row in rows]),
            np.zeros((len(rows), model.horizon, model.nu)),
            np.array([row.counterexample for row in rows]),
        )
        return dataclasses.replace(self, counterexamples=self.counterexamples + found)

    def after_doubt(self, model: Model, proof: Proof, worst: Array) -> "Lessons":
        """`worst` is what the search found for each row, the inputs' included."""
        back_offs, share = self.back_offs.copy(), SHARES[min(self.doubts, len(SHARES) - 1)]
        for index, row in enumerate(proof.rows):
            if not row.proved:
                # A row may have had room before, which a back-off has to go beyond.
                room = max(row.limit - row.worst_found, 0.0) if index else back_offs[index]
                more = max(share * (row.proved_bound - row.limit), LEAST_BACK_OFF * row.tolerance)
                back_offs[index] = max(LEAST_GROWTH * back_offs[index], room + more)
        inputs = self.input_back_offs
        if self.doubts:
            inputs = np.maximum(inputs, _room_for_demands(model, proof, worst[len(back_offs) :]))
        return Lessons(self.counterexamples, back_offs, inputs, self.doubts + 1)


def _room_for_demands(model: Model, proof: Proof, worst: Array) -> Array:
    """An input that only seems to saturate is enclosed with its clip, which widens every later
    state. Keeping it off its limit by the enclosure's excess ends that."""
    limits = model.inputs
    excess = np.ravel([proof.demands[..., 1] - limits.upper, limits.lower - proof.demands[..., 0]])
    most = MOST_INPUT_BACK_OFF * np.tile(limits.upper - limits.lower, 2 * model.horizon)
    room = np.where(excess > 0, np.clip(excess - worst, 0.0, most), 0.0)
    return np.where(np.isfinite(room), room, 0.0)


def is_beyond_reach(proof: Proof, spreads: Array) -> bool:
    """Whether a row's gap is larger than the range that its scenarios span: no room is."""
    gaps = np.array([0.0 if row.proved else row.proved_bound - row.limit for row in proof.rows])
    return bool((gaps > 2 * spreads[: len(gaps)]).any())
