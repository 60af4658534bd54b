"""Problem to plan. `_Planner.passes` and `plan` have the steps of docs/reference/method.md."""

import contextlib
import dataclasses
import itertools
import math
import numbers
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from offline import blas, refusal
from offline.candidate import Candidate
from offline.clock import Clock
from offline.discretisation import Discretisation
from offline.initial import starts, survey
from offline.initial.first_policy import Start, first_policies
from offline.initial.optimistic import Relaxed, relax, solve_nominal
from offline.proving.closing import is_beyond_reach
from offline.proving.proof import proves_in_one_pass, settle
from offline.setting import Setting
from offline.shape import Shape
from offline.steady.long_tube import long_tube
from offline.steady.observer import Designer, may_observe, with_observer
from offline.tie_break import gentlest
from offline.tree import refinement
from offline.tree.shape import Tree
from offline.tube.shape import Tube
from uaro.errors import BadInput, Infeasible
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.modelling.room import Room
from uaro.modelling.search_limits import SMOOTH_RESOLUTION, has_few_dimensions, is_long
from uaro.models.route import Route
from uaro.plan import METHODS, Plan
from uaro.problem import Problem
from uaro.resting import resting_input
from uaro.spelling import nearest
from uaro.tolerances import TOLERANCES
from uaro.worst_case.closed_loop import OutOfTime
from uaro.worst_case.rows import COST

DEFAULT_BUDGET = 200
MAX_BUDGET = 1000
MAX_BASINS = 3
MAX_REFINEMENTS = 6
FAR = 0.02  # of the bound, or of the cost's size if that is less: above the relaxed optimum
# Of the bound: what a tree must have left to gain, for each of its nodes. It slows every step.
GAIN_PER_NODE = 2e-5
MAX_PROOFS = 12
# In the prover's operations: a second or two, and about a minute.
PROOF_WORK, INSISTED_PROOF_WORK = 1e9, 3e10
MOST_INSISTED_WORK = 16 * INSISTED_PROOF_WORK


def solve(
    problem: Problem | Route,
    method: str = "uaro",
    *,
    seed: int = 0,
    budget: int = DEFAULT_BUDGET,
    time_limit_s: float | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    prove: bool = False,
) -> Plan:
    """A plan for `problem`, or `uaro.Infeasible` if none is found.

    `method` is "uaro", or "ro" for the paper's baseline that plans one input sequence. `budget`
    limits the scenario tree's nodes; steps that do not fit are closed by feedback. With
    `time_limit_s`, the best plan checked by then is returned. The same `seed` gives the same
    plan for any number of `workers`. With `prove`, the plan gives up what it must to be proved;
    `plan.proved` says whether that succeeded. A `uaro.Route` is always proved.
    """
    if not isinstance(problem, Problem | Route):
        raise BadInput(f"solve needs a uaro.Problem or a uaro.Route, not {type(problem).__name__}.")
    if str(method).lower() not in METHODS:
        raise BadInput(f"unknown method {method!r}. {nearest(str(method), METHODS)}")
    _check_whole("seed", seed, 0, 2**63)
    _check_whole("budget", budget, 1, MAX_BUDGET)
    _check_whole("workers", 1 if workers is None else workers, 1, 1024)
    limit_s = math.inf if time_limit_s is None else time_limit_s
    if not isinstance(limit_s, numbers.Real) or not limit_s > 0:
        raise BadInput(f"the time limit must be a positive number of seconds, not {limit_s!r}.")
    with blas.one_thread(), np.errstate(all="ignore"):
        if isinstance(problem, Route):
            if method.lower() != "uaro":
                raise BadInput("a route needs feedback, which ro lacks. Leave out --method.")
            from offline.route.planner import plan_route  # Only a route needs Shapely.

            clock = Clock(time.monotonic() + float(limit_s))
            return plan_route(problem, clock, progress or (lambda text: None))
        setting = Setting(
            Evaluator(problem.model.with_room(), workers or os.cpu_count() or 1),
            method.lower() == "uaro",
            budget,
            np.random.default_rng(seed),
            Clock(time.monotonic() + float(limit_s)),
            progress or (lambda text: None),
        )
        planner = _Planner(setting, problem)
        return planner.plan_long() if is_long(problem.model) else planner.plan(bool(prove))


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


class _Planner:
    def __init__(self, setting: Setting, problem: Problem) -> None:
        self._stated = problem.model  # the setting has its lifted form
        self._show, self._clock = setting.progress, setting.clock
        self._setting = dataclasses.replace(setting, progress=self._report)
        self._discretisation = Discretisation(problem, setting.evaluator)
        few = has_few_dimensions(setting.model, setting.model.horizon, start_known=False)
        self._shape: Shape = Tree() if few else Tube()
        self._room: Room | None = None
        self._best: Candidate | None = None

    def plan(self, insist: bool) -> Plan:
        plans: list[Plan] = []
        settled, cut_short = None, False
        for cut_short in self.passes():  # noqa: B007
            if self._best is not settled and math.isfinite(self._bound()):
                # A refusal counts only if no earlier pass made a plan.
                with contextlib.suppress(*([Infeasible] if plans else [])):
                    plans.append(self.prove(insist))
                settled = self._best
        if plans:
            plan = min(plans, key=lambda plan: (not plan.proved, plan.bound))
            return dataclasses.replace(plan, stopped_early=cut_short)
        if self._best is None or cut_short:
            raise refusal.of_time()
        self._discretisation.errors_along(self._best.start.relaxed.nominal)  # a better reason
        raise refusal.of_attempt(self._best.loop, self._best.attempt)

    def plan_long(self) -> Plan:
        """With steady gains, and a proof in place of local reduction."""
        useful = starts.useful_inputs(self._setting.evaluator)
        self._discretisation.check_start(useful)
        try:
            undisturbed = solve_nominal(self._setting, useful)
            relaxed = relax(self._setting, self._stated, Tube(), useful, undisturbed)
            self._leave_room(relaxed)
            self._is_worth_reducing(relaxed, starts_untried=False)
            plan = long_tube(self._setting, relaxed, self._room)
        except OutOfTime:
            raise refusal.of_time() from None
        lifted = plan.lifted
        return self._with_errors(
            plan, lifted.policy.along(lifted.model, lifted.trajectories, lifted.scenarios)
        )

    def passes(self) -> Iterator[bool]:
        """Plan, and go on with what a time limit left undone. After each pass, whether it is up."""
        useful, clock = starts.useful_inputs(self._setting.evaluator), self._clock
        self._discretisation.check_start(useful)
        with contextlib.suppress(OutOfTime):
            while True:
                undisturbed = solve_nominal(self._setting, useful)
                relaxed = relax(self._setting, self._stated, self._shape, useful, undisturbed)
                self._leave_room(relaxed)
                starts_untried, clock.hurried, clock.patient = clock.hurried, False, False
                if self._is_worth_reducing(relaxed, starts_untried):
                    for start in self.starts(relaxed):
                        self.refine(self.reduce(start))
                    self.polish()
                    self.break_ties()
                yield False
                while clock.hurried and self._best is not None:
                    clock.hurried = False
                    self._reduce_again(self._best)
                    yield False
                if not starts_untried:
                    return
                clock.check()
                clock.patient = True
        yield True

    def _leave_room(self, relaxed: Relaxed) -> None:
        """Once the nominal path is known, so is the room that the sets must leave."""
        if self._best is not None:
            return
        self._room = self._discretisation.room(relaxed.nominal, relaxed.scaling.sizes.inputs)
        roomy = self._setting.evaluator.with_sets_of(self._stated.with_room(self._room))
        self._setting = dataclasses.replace(self._setting, evaluator=roomy)

    def _is_worth_reducing(self, relaxed: Relaxed, starts_untried: bool) -> bool:
        """Where IPOPT stopped short, it has not shown that the constraints conflict."""
        best = relaxed.optima.best
        if best.holds or not (best.converged or math.isinf(best.cost)):
            return True
        if starts_untried or self._best is not None:
            return False
        self._discretisation.errors_along(relaxed.nominal)  # steps that diverge are a better reason
        raise refusal.of_relaxation(self._setting, relaxed)

    def starts(self, relaxed: Relaxed) -> Iterator[Start]:
        """Policies that read the measurement, and then one with an observer, if it is needed or
        may gain. Each is asked for once those before it have been reduced."""
        setting, stated = self._setting, self._stated
        if stated.ny == stated.nx:
            yield from self._promising(setting, relaxed)
            if not may_observe(setting, stated):
                return
        has_a_plan = math.isfinite(self._bound())
        if steady := Designer(setting, relaxed).observer(has_a_plan=has_a_plan):
            evaluator = setting.evaluator.for_model(steady.model.with_room(self._room))
            setting = dataclasses.replace(setting, evaluator=evaluator)
            observing = with_observer(setting, relaxed, steady)
            if has_a_plan:
                yield from first_policies(setting, observing)[:1]
            else:
                yield from self._promising(setting, observing)

    def _promising(self, setting: Setting, relaxed: Relaxed) -> Iterator[Start]:
        if self._best is not None and self._best.start.relaxed.stated is relaxed.stated:
            relaxed = dataclasses.replace(relaxed, lessons=self._best.start.relaxed.lessons)
        return itertools.islice(
            filter(self._could_gain, first_policies(setting, relaxed)), MAX_BASINS
        )

    def reduce(self, start: Start) -> Candidate:
        """Local reduction from `start`. It begins again with a finer search, if the states that its
        policy reaches show peaks that the relaxed problem's did not."""
        setting, candidates = start.reduction.setting, []
        for attempt in start.reduction.run(start.points, self._bound()):
            candidates.append(candidate := Candidate(attempt, start))
            if attempt.holds:
                needed = survey.resolution(setting.evaluator, candidate.paths(), setting.rng)
                needed = self._shape.resolution(needed)
                if needed > max(SMOOTH_RESOLUTION, 2 * start.relaxed.resolution - 1):
                    return self._reduce_again(candidate, resolution=needed)
            if self._best is None or attempt.rank < self._best.attempt.rank:
                self._best = candidate
        return min(candidates, key=lambda candidate: candidate.attempt.rank)

    def _reduce_again(self, candidate: Candidate, **changes: Any) -> Candidate:
        start = candidate.start
        relaxed = dataclasses.replace(start.relaxed, **changes)
        return self.reduce(start.again(candidate.attempt.policy, candidate.paths(), relaxed))

    def refine(self, candidate: Candidate) -> None:
        """Add branches where worst cases lie inside W, while the bound falls or is far off."""
        first = candidate.start
        if not candidate.attempt.holds and candidate.attempt.bound > self._bound():
            return  # even with its violations it costs more than a plan in hand
        for _ in range(MAX_REFINEMENTS):
            before = candidate.attempt
            branchings = refinement.more_branches(candidate.loop, before, self._setting.budget)
            if branchings is None or not self._could_gain(candidate.start):
                return
            # A tree that was too coarse to hold has dragged its policy out of the optimum's basin.
            coarse = (before if before.holds else first.points[0]).policy
            known = first.optimum.paths + candidate.paths()
            start = candidate.start.again(refinement.on_branches(coarse, branchings), known)
            candidate = self.reduce(start)
            attempt = candidate.attempt
            slight = before.holds and before.bound - attempt.bound < _enough(start, attempt.bound)
            # One branch may gain nothing where more do, as a parabola adds nothing to an odd law.
            if (slight or not attempt.rank < before.rank) and not _is_far(candidate):
                return

    def polish(self) -> None:
        """If the best tree is far from the relaxed cost, it is reduced once more."""
        if (best := self._best) is not None and best.attempt.policy.depth and _is_far(best):
            self.reduce(best.start.extrapolated(best.attempt.policy, best.paths()))

    def break_ties(self) -> None:
        """Among policies that are as good as the best, the gentlest."""
        if (best := self._best) is not None and best.attempt.holds:
            self._report("breaking ties")
            attempt = gentlest(best.start.reduction, best.attempt, resting_input(self._stated))
            self._best = best if attempt is best.attempt else Candidate(attempt, best.start)

    def prove(self, insist: bool) -> Plan:
        """The prover searches last: in few dimensions, or if a proof is asked for. What it refutes
        is planned again. What it cannot decide is backed off, if `insist`."""
        works = (INSISTED_PROOF_WORK, MOST_INSISTED_WORK) if insist else (PROOF_WORK, PROOF_WORK)
        undecided = None
        for rounds_left in reversed(range(MAX_PROOFS)):
            if (best := self._best) is None or not best.attempt.holds:
                break
            plan = self._plan_of(best)
            self._report("proving")
            if proves_in_one_pass(plan.lifted, self._clock.deadline - time.monotonic()):
                return dataclasses.replace(plan, proved_claim=plan.claim)
            if not insist and not self._shape.proved_by_default:
                return plan
            point, lessons, model = best.attempt.point, best.start.relaxed.lessons, best.loop.model
            proof = settle(plan.lifted, *works, self._clock.deadline - time.monotonic())
            if proof.proved:
                return dataclasses.replace(plan, proved_claim=plan.claim)
            if proof.counterexample is not None:
                lessons, undecided = lessons.after_refutation(model, proof), None
            else:
                undecided, sizes = undecided or plan, best.start.reduction.reduced.sizes
                lessons = lessons.after_doubt(model, proof, point.worst * sizes)
                if not insist or proof.obstacles or is_beyond_reach(proof, point.spread * sizes):
                    break
            if rounds_left:
                self._best = None
                with contextlib.suppress(OutOfTime):
                    self._reduce_again(best, lessons=lessons)
        # Room that did not buy a proof is given back. A plan that was refuted is never returned.
        if undecided is not None:
            return undecided
        if self._best is None or time.monotonic() > self._clock.deadline:
            raise refusal.of_time()
        if self._best.attempt.holds:
            raise refusal.of_refutations()
        raise refusal.of_attempt(self._best.loop, self._best.attempt)

    def _bound(self) -> float:
        return self._best.attempt.bound if self._best and self._best.attempt.holds else math.inf

    def _could_gain(self, start: Start) -> bool:
        """Whether the start's relaxed cost is enough below the best bound so far."""
        if math.isinf(bound := self._bound()):
            return True
        if start.points[0].policy.gains[1:].any():
            return False  # with feedback for a tree, the relaxed cost is too low to tell
        # Keeping the inputs affine has a price, which a tree need not pay.
        optima = start.relaxed.optima
        optimum = optima.lowest if start.optimum in optima.smooth else start.optimum
        return bool(bound - optimum.cost > _enough(start, bound))

    def _report(self, phase: str) -> None:
        bound = self._bound()
        self._show(f"{phase}; best bound so far {bound:.6g}" if math.isfinite(bound) else phase)

    def _plan_of(self, candidate: Candidate) -> Plan:
        paths = candidate.paths(self._room)
        plan = candidate.lifted_plan(paths, self._room).lowered(candidate.start.relaxed.stated)
        return self._with_errors(plan, paths)

    def _with_errors(self, plan: Plan, paths: Paths) -> Plan:
        errors = self._discretisation.errors_along(paths)
        known = errors is not None and np.isfinite(errors).all()
        return dataclasses.replace(plan, discretisation_error=errors if known else None)


def _is_far(candidate: Candidate) -> bool:
    attempt = candidate.attempt
    size = min(candidate.loop.sizes.outputs[COST], abs(attempt.bound))
    return bool(attempt.holds and attempt.bound - candidate.start.optimum.cost > FAR * size)


def _enough(start: Start, bound: float) -> float:
    """The least gain that is worth another attempt."""
    nodes, size = sum(map(len, start.points[0].policy.nodes)), start.reduction.reduced.sizes[COST]
    return float(TOLERANCES.audit * size + GAIN_PER_NODE * nodes * abs(bound))
