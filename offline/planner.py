"""Problem to plan. `_Planner.plan` is the whole algorithm; docs/method.md follows its steps."""

import dataclasses
import itertools
import math
import numbers
import os
import time
from collections.abc import Callable, Iterator

import numpy as np

from offline import blas, refusal
from offline.candidate import Candidate
from offline.discretisation import Discretisation
from offline.initial import starts, survey
from offline.initial.first_policy import Start, extrapolated, first_policies, restart
from offline.initial.optimistic import Relaxed, relax, solve_nominal
from offline.proving.closing import Lessons, is_beyond_reach
from offline.proving.proof import settle
from offline.setting import Setting
from offline.shape import Shape
from offline.tie_break import gentlest
from offline.tree import refinement
from offline.tree.shape import Tree
from offline.tube.shape import Tube
from uaro.errors import BadInput, Infeasible
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.room import Room
from uaro.modelling.search_limits import SMOOTH_RESOLUTION, has_few_dimensions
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
FAR = 0.02  # of the cost's size, above the relaxed optimum
# Of the bound: what a tree must have left to gain, for each of its nodes. It slows every step.
GAIN_PER_NODE = 2e-5
MAX_PROOFS = 12
# In the prover's operations: a second or two, and about a minute.
PROOF_WORK, INSISTED_PROOF_WORK = 1e9, 3e10
MOST_INSISTED_WORK = 16 * INSISTED_PROOF_WORK


def solve(
    problem: Problem,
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
    `plan.proved` says whether that succeeded.
    """
    if not isinstance(problem, Problem):
        raise BadInput(f"solve needs a uaro.Problem, not {type(problem).__name__}.")
    if str(method).lower() not in METHODS:
        raise BadInput(f"unknown method {method!r}. {nearest(str(method), METHODS)}")
    _check_whole("seed", seed, 0, 2**63)
    _check_whole("budget", budget, 1, MAX_BUDGET)
    _check_whole("workers", 1 if workers is None else workers, 1, 1024)
    limit_s = math.inf if time_limit_s is None else time_limit_s
    if not isinstance(limit_s, numbers.Real) or not limit_s > 0:
        raise BadInput(f"the time limit must be a positive number of seconds, not {limit_s!r}.")
    with blas.one_thread(), np.errstate(all="ignore"):
        setting = Setting(
            Evaluator(problem.model.with_room(), workers or os.cpu_count() or 1),
            method.lower() == "uaro",
            budget,
            np.random.default_rng(seed),
            time.monotonic() + float(limit_s),
            progress or (lambda text: None),
        )
        return _Planner(setting, problem).plan(bool(prove))


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


class _Planner:
    def __init__(self, setting: Setting, problem: Problem) -> None:
        self._stated = problem.model  # the setting has its lifted form
        self._show = setting.progress
        self._setting = dataclasses.replace(setting, progress=self._report)
        self._discretisation = Discretisation(problem, setting.evaluator)
        self._useful = starts.useful_inputs(setting.evaluator)
        few = has_few_dimensions(setting.model, setting.model.horizon, start_known=False)
        self._shape: Shape = Tree() if few else Tube()
        self._room: Room | None = None
        self._best: Candidate | None = None
        self._hurried = False  # the last pass left something undone, to be sure of a plan in time

    def plan(self, prove: bool) -> Plan:
        self._discretisation.check_start(self._useful)
        plans: list[Plan] = []
        settled, cut_short = None, False
        for cut_short in self._passes():  # noqa: B007
            if self._best is not settled and self._best is not None and self._best.attempt.holds:
                plans += self._unless_one_stands(plans, prove)
                settled = self._best
        if plans:
            plan = min(plans, key=lambda plan: (not plan.proved, plan.bound))
            return dataclasses.replace(plan, stopped_early=cut_short)
        if self._best is None or cut_short:
            raise refusal.of_time()
        raise self._refused(
            self._best.relaxed, refusal.of_attempt(self._best.loop, self._best.attempt)
        )

    def _passes(self) -> Iterator[bool]:
        """Search, and go on with what a time limit had it leave undone, until that is done or the
        time is up. After each pass, whether it is up."""
        try:
            for patient in (False, True):
                relaxed = self.relax(patient)
                self.search(relaxed)
                yield False
                while self._hurried and self._best is not None:
                    self._hurried = False
                    self._reduce_again(self._best, self._best.relaxed)
                    yield False
                if not relaxed.optima.hurried:
                    return
                self._setting.check_time()
        except OutOfTime:
            pass
        yield True

    def relax(self, patient: bool) -> Relaxed:
        """Once its nominal path is known, so is the room that the sets must leave."""
        evaluator = self._setting.evaluator
        setting = dataclasses.replace(self._setting, patient=patient)
        relaxed = relax(setting, self._shape, self._useful, solve_nominal(setting, self._useful))
        if self._best is not None:
            return dataclasses.replace(relaxed, lessons=self._best.relaxed.lessons)
        self._room = self._discretisation.room(relaxed.nominal, relaxed.scaling.sizes.inputs)
        roomy = evaluator.with_sets_of(self._stated.with_room(self._room))
        self._setting = dataclasses.replace(self._setting, evaluator=roomy)
        return relaxed

    def search(self, relaxed: Relaxed) -> None:
        """From each relaxed optimum that promises enough."""
        setting, best = self._setting, relaxed.optima.best
        # Where IPOPT stopped short, it has not shown that the constraints conflict.
        if not best.holds and (best.converged or math.isinf(best.cost)):
            if relaxed.optima.hurried or self._best is not None:
                return
            raise self._refused(relaxed, refusal.of_relaxation(setting, relaxed))
        firsts = first_policies(setting, relaxed)
        promising = (start for start in firsts if self._could_gain(relaxed, start))
        for start in itertools.islice(promising, MAX_BASINS):
            self.add_branches(self.reduce(relaxed, start))
        self.polish()
        self.break_ties()

    def reduce(self, relaxed: Relaxed, start: Start) -> Candidate:
        """Local reduction from `start`. It begins again with a finer search, if the states that its
        policy reaches show peaks that the relaxed problem's did not."""
        setting, candidates = self._setting, []
        for attempt in start.reduction.run(start.points, self._bound()):
            candidate = Candidate(attempt, start, relaxed)
            self._hurried |= attempt.hurried
            if attempt.holds:
                needed = survey.resolution(setting.evaluator, candidate.paths(), setting.rng)
                needed = self._shape.resolution(needed)
                if needed > max(SMOOTH_RESOLUTION, 2 * relaxed.resolution - 1):
                    finer = dataclasses.replace(relaxed, resolution=needed)
                    return self._reduce_again(candidate, finer)
            if self._best is None or attempt.rank < self._best.attempt.rank:
                self._best = candidate
            candidates.append(candidate)
        return min(candidates, key=lambda candidate: candidate.attempt.rank)

    def _reduce_again(self, candidate: Candidate, relaxed: Relaxed) -> Candidate:
        policy, paths = candidate.attempt.policy, candidate.paths()
        return self.reduce(relaxed, restart(self._setting, relaxed, candidate.start, policy, paths))

    def add_branches(self, candidate: Candidate) -> None:
        """Where worst cases lie inside W, while that lowers the bound or the bound is far off."""
        first = candidate.start
        if not candidate.attempt.holds and candidate.attempt.bound > self._bound():
            return  # even with its violations it costs more than a plan in hand
        for _ in range(MAX_REFINEMENTS):
            before, relaxed = candidate.attempt, candidate.relaxed
            branchings = refinement.more_branches(
                candidate.loop, before.point, before.multipliers, self._setting.budget
            )
            if branchings is None or not self._could_gain(relaxed, candidate.start):
                return
            # A tree that was too coarse to hold has dragged its policy out of the optimum's basin.
            policy = refinement.on_branches(
                (before if before.holds else first.points[0]).policy, branchings
            )
            known = first.optimum.paths + candidate.paths()
            start = restart(self._setting, relaxed, candidate.start, policy, known)
            candidate = self.reduce(relaxed, start)
            attempt = candidate.attempt
            gained = attempt.rank < before.rank and not (
                before.holds and before.bound - attempt.bound < _enough(start, attempt.bound)
            )
            # One branch may gain nothing where more do, as a parabola adds nothing to an odd law.
            if not gained and not _is_far(candidate):
                return

    def polish(self) -> None:
        """If the best tree is far from the relaxed cost, it is reduced once more."""
        best = self._best
        if best is not None and best.attempt.policy.depth and _is_far(best):
            self.reduce(best.relaxed, extrapolated(best.start, best.attempt.policy, best.paths()))

    def break_ties(self) -> None:
        """Among policies that are as good as the best, the gentlest."""
        if (best := self._best) is not None and best.attempt.holds:
            self._setting.progress("breaking ties")
            attempt = gentlest(best.start.reduction, best.attempt, resting_input(self._stated))
            if attempt is not best.attempt:
                self._best = dataclasses.replace(best, attempt=attempt)

    def _unless_one_stands(self, plans: list[Plan], insist: bool) -> list[Plan]:
        """The settled plan. A refusal counts only if no earlier pass made one."""
        try:
            return [self.settle(insist)]
        except Infeasible:
            if not plans:
                raise
            return []

    def settle(self, insist: bool) -> Plan:
        """The prover searches last: in few dimensions, or if a proof is asked for. What it refutes
        is planned again. What it cannot decide is backed off, if `insist`."""
        setting, model = self._setting, self._setting.model
        assert self._best is not None
        plan = self._plan_of(self._best)
        if not insist and not self._shape.proved_by_default:
            return plan
        works = (INSISTED_PROOF_WORK, MOST_INSISTED_WORK) if insist else (PROOF_WORK, PROOF_WORK)
        undecided = None
        for rounds_left in reversed(range(MAX_PROOFS)):
            setting.progress("proving")
            point, lessons = self._best.attempt.point, self._best.relaxed.lessons
            proof = settle(plan.lifted, *works, setting.deadline - time.monotonic())
            if proof.proved:
                return dataclasses.replace(plan, proved_claim=plan.claim)
            if proof.counterexample is not None:
                lessons, undecided = lessons.after_refutation(model, proof), None
            else:
                undecided, sizes = undecided or plan, self._best.start.reduction.reduced.sizes
                lessons = lessons.after_doubt(model, proof, point.worst * sizes)
                if not insist or proof.obstacles or is_beyond_reach(proof, point.spread * sizes):
                    break
            if not rounds_left or not self._plan_again(lessons):
                break
            plan = self._plan_of(self._best)
        # Room that did not buy a proof is given back. A plan that was refuted is never returned.
        if undecided is not None:
            return undecided
        if self._best is None or time.monotonic() > setting.deadline:
            raise refusal.of_time()
        if self._best.attempt.holds:
            raise refusal.of_refutations()
        raise refusal.of_attempt(self._best.loop, self._best.attempt)

    def _plan_again(self, lessons: Lessons) -> bool:
        """From the best policy so far. Returns whether the new one passed its audit."""
        assert self._best is not None
        best, self._best = self._best, None
        taught = dataclasses.replace(best.relaxed, lessons=lessons)
        try:
            return self._reduce_again(best, taught).attempt.holds
        except OutOfTime:
            return False

    def _refused(self, relaxed: Relaxed, reason: Infeasible) -> Infeasible:
        """Steps that diverge would be the better reason."""
        self._discretisation.errors_along(relaxed.nominal)
        return reason

    def _bound(self) -> float:
        best = self._best
        return best.attempt.bound if best and best.attempt.holds else math.inf

    def _could_gain(self, relaxed: Relaxed, start: Start) -> bool:
        """Whether the start's relaxed cost is enough below the best bound so far."""
        if math.isinf(bound := self._bound()):
            return True
        if start.points[0].policy.gains[1:].any():
            return False  # with feedback for a tree, the relaxed cost is too low to tell
        # Keeping the inputs affine has a price, which a tree need not pay.
        optimum = relaxed.optima.lowest if start.optimum in relaxed.optima.smooth else start.optimum
        return bool(bound - optimum.cost > _enough(start, bound))

    def _report(self, phase: str) -> None:
        bound = self._bound()
        self._show(f"{phase}; best bound so far {bound:.6g}" if math.isfinite(bound) else phase)

    def _plan_of(self, candidate: Candidate) -> Plan:
        paths = candidate.paths(self._room)
        errors = self._discretisation.errors_along(paths)
        known = errors is not None and np.isfinite(errors).all()
        plan = candidate.lifted_plan(self._setting, paths, self._room).lowered(self._stated)
        return dataclasses.replace(plan, discretisation_error=errors if known else None)


def _cost_size(start: Start) -> float:
    return float(start.reduction.reduced.sizes[COST])


def _is_far(candidate: Candidate) -> bool:
    attempt, start = candidate.attempt, candidate.start
    return attempt.holds and attempt.bound - start.optimum.cost > FAR * _cost_size(start)


def _enough(start: Start, bound: float) -> float:
    """The least gain that is worth another attempt."""
    nodes = sum(map(len, start.points[0].policy.nodes))
    return float(TOLERANCES.audit * _cost_size(start) + GAIN_PER_NODE * nodes * abs(bound))
