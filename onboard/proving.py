"""Proving a policy in flight, for the steps that remain, before it may replace the one in hand."""

import math
import threading

import numpy as np

from onboard.tree_growth import most_nodes
from uaro.arrays import Array
from uaro.plan import Plan
from uaro.policy import Policy
from uaro.proof.description import Description
from uaro.proof.prover import Claim, Prover, Status
from uaro.tolerances import TOLERANCES

PROOF_WORK = 2e7  # about its arithmetic operations: counted, so that flights repeat
BOX_BYTES = 8 << 20


class Examiner:
    """A proof starts from one known state. So under noise, bias or constants, none passes."""

    def __init__(self, plan: Plan) -> None:
        lifted = self._plan = plan.lifted
        model = lifted.model
        described = Description(model, lifted.policy, most_nodes(model, lifted.policy))
        self.can_pass = not (model.uncertain or described.unsupported)
        self._prover = Prover(described, box_bytes=BOX_BYTES) if self.can_pass else None
        self._steps = np.array([model.horizon, *model.constraint_steps])
        self._free = threading.Lock()  # an abandoned step may still be proving

    def passes(self, policy: Policy, bound: float, history: Array, deadline_s: float) -> bool:
        """Whether, from the `history`, it is proved in time to keep `bound` and the constraints."""
        prover = self._prover
        if prover is None or deadline_s <= 0 or not self._free.acquire(blocking=False):
            return False
        limits = TOLERANCES.guarantee * self._plan.output_scales
        limits[0] = np.nextafter(limits[0] + bound, -np.inf)
        k = self._plan.model.horizon - len(policy.nodes)
        limits[self._steps <= k] = np.inf  # already decided
        alarm = threading.Timer(deadline_s, prover.halt) if math.isfinite(deadline_s) else None
        try:
            prover.begin(Claim(limits, policy.depth, np.concatenate(policy.nodes), k, history))
            if alarm:
                alarm.start()
            return prover.run(work=PROOF_WORK) == Status.PROVED
        except RuntimeError:  # no thread for the alarm
            return False
        finally:
            if alarm and alarm.is_alive():
                alarm.cancel()
                alarm.join()
            self._free.release()
