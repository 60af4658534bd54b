"""The bound that a flight has been promised, and whether a later search breaks that promise."""

from dataclasses import dataclass, replace

from onboard.solver.binding import Solution
from uaro.plan import Plan
from uaro.rounding import told_apart
from uaro.tolerances import TOLERANCES

PREDICTION_SLACK = 0.02  # of the cost's size: the bound moves with the error of a predicted state


@dataclass(frozen=True, eq=False)
class Promise:
    plan: Plan
    bound: float
    trusted: bool = True  # the policy in hand was searched from a state that led here
    doubt: str | None = None  # the last thing that the bound did not cover
    # The bound from the start as it was. One that only the tolerance admits has its own, which
    # is None until the first solve has found it.
    opening: float | None = None

    @classmethod
    def of(cls, plan: Plan) -> "Promise":
        return cls(plan, plan.bound, opening=plan.bound)

    def doubted(self, k: int, cause: str) -> "Promise":
        return replace(self, trusted=False, doubt=cause, opening=self.opening if k else None)

    def after(self, k: int, solution: Solution) -> tuple["Promise", str | None]:
        """With the bound of a solution, and the fault if that is worse than what was promised."""
        scale, found, fault = float(self.plan.output_scales[0]), solution.found, None
        same = TOLERANCES.guarantee if self.trusted else 2 * TOLERANCES.back_off
        # The last bound's reserve may cover what was found. It is never below that.
        bound = max(found, min(self.bound, solution.bound))
        if found > self.bound + same * scale:
            # A state off the model, yet within its tolerance, may use up what earlier steps gained.
            promised, bound = self.bound if self.trusted else self.plan.bound, solution.bound
            if found > promised + TOLERANCES.guarantee * scale:
                fault = self._rise(k, self.bound, found)
        holds = solution.violation <= TOLERANCES.guarantee
        if not (holds or fault):
            fault = f"at step {k} no input was found that keeps the constraints for all of W"
            fault = self.explained(fault)
        opening = max(self.plan.bound, bound) if self.opening is None else self.opening
        return Promise(self.plan, bound, holds, self.doubt, opening), fault

    def taken_back(self, before: "Promise") -> "Promise":
        """With the policy of `before` in hand again. A cost that was found is not taken back."""
        return replace(self, bound=max(self.bound, before.bound), trusted=before.trusted)

    def fault_on_predictions(self, k: int) -> str | None:
        """For a flight whose steps were given predicted states, in place of `after`'s faults."""
        promised = self.plan.bound if self.opening is None else self.opening
        slack = PREDICTION_SLACK * max(abs(promised), self.plan.output_scales[0])
        return self._rise(k, promised, self.bound) if self.bound > promised + slack else None

    def explained(self, effect: str) -> str:
        if self.doubt is None:
            return f"{effect}: an earlier search missed a worst case"
        return f"{effect}: {self.doubt}, which the bound does not cover"

    def _rise(self, k: int, before: float, now: float) -> str:
        risen, earlier = told_apart(now, before, 5, "g")
        return self.explained(f"the bound rose from {earlier} to {risen} at step {k}")
