"""Problem to plan. `_Planner.plan` is the whole algorithm; docs/method.md follows its steps."""

import dataclasses
import itertools
import math
import numbers
import os
import time
from collections.abc import Callable

import numpy as np

from offline import blas, refusal, survey
from offline.audit import Attempt
from offline.closing import Lessons, is_beyond_reach
from offline.first_policy import Start, deviations, first_policy, overshot, restart
from offline.optimistic import Relaxed, relax
from offline.proof import settle
from offline.setting import Setting
from offline.tree import refinement
from uaro.errors import BadInput
from uaro.evaluation import Evaluator
from uaro.model import Model
from uaro.paths import Paths
from uaro.plan import METHODS, Plan
from uaro.problem import Problem
from uaro.search_limits import SMOOTH_RESOLUTION, has_few_dimensions
from uaro.spelling import nearest
from uaro.worst_case.closed_loop import Flown, OutOfTime
from uaro.worst_case.rows import COST, output_count

DEFAULT_BUDGET = 200
MAX_BUDGET = 1000
MAX_BASINS = 3
MAX_REFINEMENTS = 6
FAR = 0.02  # of the cost's size, above the relaxed optimum
# Of the bound: what a tree must have left to gain, for each of its nodes. It slows every step.
GAIN_PER_NODE = 2e-5
LEAST_GAIN = 1e-4  # of the cost's size
KEPT_SCENARIOS = 400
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
        return _Planner(setting, problem.model).plan(bool(prove))


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


class _Planner:
    def __init__(self, setting: Setting, stated: Model) -> None:
        self._stated = stated  # the setting has its lifted form
        self._show = setting.progress
        self._setting = dataclasses.replace(setting, progress=self._report)
        self._best: tuple[Attempt, Start, Relaxed] | None = None

    def plan(self, prove: bool) -> Plan:
        setting = self._setting
        try:
            relaxed = relax(setting)
            if not relaxed.optima[0].holds:
                raise refusal.of_relaxation(setting, relaxed)
            starts = [
                first_policy(setting, relaxed, optimum)
                for optimum in (*relaxed.optima, *relaxed.smooth[:1])
                if math.isfinite(optimum.cost)
            ]
            # An optimum that leans on the corners of W looks best, and its policy does not.
            starts.sort(key=lambda start: start.merit)
            promising = (start for start in starts if self._could_gain(relaxed, start))
            for start in itertools.islice(promising, MAX_BASINS):
                self.add_branches(relaxed, start, self.reduce(relaxed, start))
            self.polish()
            hurried = relaxed.hurried
        except OutOfTime:
            hurried = True
        if self._best is not None and self._best[0].holds:
            return self.settle(hurried, prove)
        if self._best is None or hurried:
            raise refusal.of_time()
        raise refusal.of_attempt(self._best[1].reduction.reduced.loop, self._best[0])

    def reduce(self, relaxed: Relaxed, start: Start) -> Attempt:
        """Local reduction from `start`. It begins again with a finer search, if the states that its
        policy reaches show peaks that the relaxed problem's did not."""
        attempts = []
        for attempt in start.reduction.run(start.points, self._bound()):
            if attempt.holds:
                paths = _paths(start, attempt)
                needed = survey.resolution(self._setting.evaluator, paths, self._setting.rng)
                if needed > max(SMOOTH_RESOLUTION, 2 * relaxed.resolution - 1):
                    finer = dataclasses.replace(relaxed, resolution=needed)
                    return self.reduce(
                        finer, restart(self._setting, finer, start, attempt.policy, paths)
                    )
            if self._best is None or attempt.rank < self._best[0].rank:
                self._best = attempt, start, relaxed
            attempts.append(attempt)
        return min(attempts, key=lambda attempt: attempt.rank)

    def add_branches(self, relaxed: Relaxed, first: Start, attempt: Attempt) -> None:
        """Where worst cases lie inside W, while that lowers the bound or the bound is far off."""
        start = first
        if not attempt.holds and attempt.bound > self._bound():
            return  # even with its violations it costs more than a plan in hand
        for _ in range(MAX_REFINEMENTS):
            loop = start.reduction.reduced.loop
            branchings = refinement.more_branches(
                loop, attempt.point, attempt.multipliers, self._setting.budget
            )
            if branchings is None or not self._could_gain(relaxed, start):
                return
            # A tree that was too coarse to hold has dragged its policy out of the optimum's basin.
            policy = refinement.on_branches(
                (attempt if attempt.holds else first.points[0]).policy, branchings
            )
            relaxed = dataclasses.replace(relaxed, resolution=loop.layout.resolution)
            known = first.optimum.paths + _paths(start, attempt)
            start = restart(self._setting, relaxed, start, policy, known)
            before, attempt = attempt, self.reduce(relaxed, start)
            gained = attempt.rank < before.rank and not (
                before.holds and before.bound - attempt.bound < _enough(start, attempt.bound)
            )
            # One branch may gain nothing where more do, as a parabola adds nothing to an odd law.
            if not gained and not _is_far(start, attempt):
                return

    def polish(self) -> None:
        """If the best tree is far from the relaxed cost, it is reduced once more."""
        if self._best is None:
            return
        attempt, start, relaxed = self._best
        if attempt.policy.depth and _is_far(start, attempt):
            self.reduce(relaxed, overshot(start, attempt.policy, _paths(start, attempt)))

    def settle(self, hurried: bool, insist: bool) -> Plan:
        """The prover searches last: in few dimensions, or if a proof is asked for. What it refutes
        is planned again. What it cannot decide is backed off, if `insist`."""
        setting, model = self._setting, self._setting.model
        assert self._best is not None
        plan = self._plan_of(*self._best, hurried)
        if not insist and not has_few_dimensions(model, model.horizon, start_known=False):
            return plan
        works = (INSISTED_PROOF_WORK, MOST_INSISTED_WORK) if insist else (PROOF_WORK, PROOF_WORK)
        undecided = None
        for rounds_left in reversed(range(MAX_PROOFS)):
            setting.progress("proving")
            attempt, start, relaxed = self._best
            proof = settle(plan.lifted, *works, setting.deadline - time.monotonic())
            if proof.proved:
                return dataclasses.replace(plan, proved_claim=plan.claim)
            if proof.counterexample is not None:
                lessons, undecided = relaxed.lessons.after_refutation(model, proof), None
            else:
                undecided = undecided or plan
                sizes = start.reduction.reduced.sizes
                spreads = attempt.point.spread * sizes
                lessons = relaxed.lessons.after_doubt(model, proof, attempt.point.worst * sizes)
                if not insist or proof.obstacles or is_beyond_reach(proof, spreads):
                    break
            if not rounds_left or not self._plan_again(lessons):
                break
            plan = self._plan_of(*self._best, hurried)
        # Room that did not buy a proof is given back. A plan that was refuted is never returned.
        if undecided is not None:
            return undecided
        if self._best is None or time.monotonic() > setting.deadline:
            raise refusal.of_time()
        if self._best[0].holds:
            raise refusal.of_refutations()
        raise refusal.of_attempt(self._best[1].reduction.reduced.loop, self._best[0])

    def _plan_again(self, lessons: Lessons) -> bool:
        """From the best policy so far. Returns whether the new one passed its audit."""
        assert self._best is not None
        (attempt, start, relaxed), self._best = self._best, None
        relaxed = dataclasses.replace(relaxed, lessons=lessons)
        try:
            start = restart(self._setting, relaxed, start, attempt.policy, _paths(start, attempt))
            return self.reduce(relaxed, start).holds
        except OutOfTime:
            return False

    def _bound(self) -> float:
        return self._best[0].bound if self._best and self._best[0].holds else math.inf

    def _could_gain(self, relaxed: Relaxed, start: Start) -> bool:
        """Whether the start's relaxed cost is enough below the best bound so far."""
        if math.isinf(bound := self._bound()):
            return True
        if start.points[0].policy.gains[1:].any():
            return False  # with feedback for a tree, the relaxed cost is too low to tell
        # Keeping the inputs affine has a price, which a tree need not pay.
        optimum = relaxed.lowest if start.optimum in relaxed.smooth else start.optimum
        return bool(bound - optimum.cost > _enough(start, bound))

    def _report(self, phase: str) -> None:
        bound = self._bound()
        self._show(f"{phase}; best bound so far {bound:.6g}" if math.isfinite(bound) else phase)

    def _plan_of(self, attempt: Attempt, start: Start, relaxed: Relaxed, hurried: bool) -> Plan:
        paths, optimistic = _paths(start, attempt), relaxed.optimistic_bound
        lifted = Plan(
            model=self._setting.model,
            policy=attempt.policy,
            method="uaro" if self._setting.corrects else "ro",
            bound=attempt.bound,
            scenarios=paths.ws,
            trajectories=paths.xs,
            resolution=relaxed.resolution,
            output_scales=relaxed.scaling.output_scales,
            state_sizes=deviations(self._setting, relaxed, paths),
            stopped_early=hurried or attempt.hurried,
            search_refuted=len(relaxed.lessons.counterexamples) > 0,
            # A relaxed optimum above a real bound is only a poor local one.
            optimistic_bound=optimistic
            if optimistic is None or optimistic <= attempt.bound
            else None,
        )
        return lifted.lowered(self._stated)


def _cost_size(start: Start) -> float:
    return float(start.reduction.reduced.sizes[COST])


def _is_far(start: Start, attempt: Attempt) -> bool:
    return attempt.holds and attempt.bound - start.optimum.cost > FAR * _cost_size(start)


def _enough(start: Start, bound: float) -> float:
    """The least gain that is worth another attempt."""
    nodes = sum(map(len, start.points[0].policy.nodes))
    return float(LEAST_GAIN * _cost_size(start) + GAIN_PER_NODE * nodes * abs(bound))


def _paths(start: Start, attempt: Attempt) -> Paths:
    """As flown: the worst scenario of the cost and of each constraint, the nominal one, those of
    the relaxed problem, and those that bind."""
    loop, found = start.reduction.reduced.loop, attempt.found
    known = start.reduction.lessons.counterexamples
    leaders = found.table[:, : output_count(loop.model)].argmax(axis=0)
    chosen = np.r_[leaders[COST], 0, leaders[1:]]
    scenarios = [
        found.scenarios[chosen],
        loop.layout.scenarios(start.optimum.paths),
        *([loop.layout.scenarios(known)] if len(known) else []),
        attempt.point.useful,
    ]
    paths = loop.paths(Flown(attempt.policy), np.vstack(scenarios)).finite()
    first = np.unique(paths.flat().astype(np.float32), axis=0, return_index=True)[1]
    return paths[np.sort(first)[:KEPT_SCENARIOS]]
