"""Among equally good policies, the gentlest.

The bound is blind to an input that does no harm, so such an input stays wherever the first policy
put it. Each input is put at rest, over the whole horizon or else step by step, for as long as
the known scenarios cost no more, at worst and on average, and none comes too near a limit. An audit
then decides.
"""

import dataclasses

import numpy as np

from offline.reduction.audit import Attempt
from offline.reduction.local_reduction import LocalReduction
from uaro.arrays import Array
from uaro.policy import Policy
from uaro.resting import NEAR_REST
from uaro.tolerances import PLANNED, TOLERANCES
from uaro.worst_case.closed_loop import Flown
from uaro.worst_case.rows import COST, output_count


def gentlest(reduction: LocalReduction, attempt: Attempt, rest: Array) -> Attempt:
    """`attempt` itself, unless a gentler policy holds with the same bound."""
    tie = _Tie(reduction, attempt, rest)
    policy, steps = attempt.policy, range(len(attempt.policy.nodes))
    for entry in range(len(rest)):
        whole = tie.drawn_in(policy, entry, steps)
        for k in reversed(steps) if whole is policy else ():
            reduction.setting.clock.check()
            whole = tie.drawn_in(whole, entry, range(k, k + 1))
        policy = whole
    if policy is attempt.policy:
        return attempt
    gentler = reduction.audited(policy, attempt)
    return gentler if gentler.holds and gentler.bound <= attempt.bound + tie.slack else attempt


class _Tie:
    def __init__(self, reduction: LocalReduction, attempt: Attempt, rest: Array) -> None:
        self._loop, self._rest = reduction.reduced.loop, rest
        self.slack = TOLERANCES.audit * float(reduction.scaling.output_scales[COST])
        found, outputs = attempt.found, output_count(self._loop.model)
        table = found.table[:, :outputs]
        self._nominal, self._scenarios = found.scenarios[:1], found.scenarios
        self._leaders = found.scenarios[np.unique(table.argmax(axis=0))]
        aimed = -PLANNED.aimed * found.nonlinearity[:outputs] - reduction.lessons.back_offs
        self._most = np.maximum(table.max(axis=0), aimed)
        self._most[COST] = table[:, COST].max() + self.slack / 2
        self._most_mean = table[:, COST].mean() + self.slack / 2

    def drawn_in(self, policy: Policy, entry: int, steps: range) -> Policy:
        """With that entry of the input at rest at those steps, if that is no worse."""
        gaps = {k: self._rest[entry] - policy.nodes[k][:, entry] for k in steps}
        near = NEAR_REST * self._loop.sizes.inputs[entry]
        if all(np.abs(gap).max() <= near for gap in gaps.values()):
            return policy
        nodes = tuple(level.copy() for level in policy.nodes)
        for k, gap in gaps.items():
            nodes[k][:, entry] += gap
        moved = self._about_its_nominal(dataclasses.replace(policy, nodes=nodes))
        return moved if self._is_as_good(moved) else policy

    def _about_its_nominal(self, policy: Policy) -> Policy:
        """Or its feedback would steer back to the path of the inputs that were given up."""
        if not policy.gains.any():
            return policy
        blind = dataclasses.replace(policy, gains=np.zeros_like(policy.gains))
        nominal = self._loop.paths(Flown(blind), self._nominal).xs[0, :-1]
        return dataclasses.replace(policy, reference=nominal)

    def _is_as_good(self, policy: Policy) -> bool:
        for scenarios in (self._leaders, self._scenarios):  # A few show most failures.
            table = self._loop.rows(Flown(policy), scenarios)[:, : len(self._most)]
            if not (table <= self._most).all():
                return False
        return bool(table[:, COST].mean() <= self._most_mean)
