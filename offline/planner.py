"""Problem to plan: start from a tree's optimum, reduce, and grow the tree while that pays."""

import dataclasses
import itertools
import math
import numbers
import time
from collections.abc import Callable

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from offline import failure, first_policy, multistart, refinement, survey
from offline.closed_loop import COST, ClosedLoop
from offline.local_reduction import Attempt, LocalReduction, Pace, Start
from offline.tree_problem import Tree, TreeSolution
from offline.worst_case import Search
from uaro.errors import BadInput
from uaro.evaluation import Evaluator
from uaro.model import Model
from uaro.plan import METHODS, Plan
from uaro.problem import Problem
from uaro.scenario_tree import Branching
from uaro.search_limits import exhaustive
from uaro.spelling import nearest

DEFAULT_BUDGET = 200
MAX_BUDGET = 1000
MAX_CANDIDATES = 3
MAX_REFINEMENTS = 4
TREE_EDGES = 400  # of the tree that IPOPT starts from, where the policy's is not a full one
INFEASIBLE_TREE = 1e-3
MARGIN = 0.005
BOUND_BACK_OFF = 1e-5
KEPT_SCENARIOS = 400


def solve(
    problem: Problem,
    method: str = "uaro",
    *,
    seed: int = 0,
    budget: int = DEFAULT_BUDGET,
    time_limit_s: float | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Plan:
    """A plan for `problem`, or `uaro.Infeasible` if none is found.

    `method` is "uaro", or "ro" for the paper's baseline that plans one input sequence. `budget`
    limits the scenario tree's nodes; steps that do not fit are closed by feedback. With
    `time_limit_s`, the best plan checked by then is returned. The same `seed` gives the same
    plan for any number of `workers`.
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
    # One BLAS thread keeps the rounding, and so the plan, the same on any number of cores.
    with threadpool_limits(1), np.errstate(all="ignore"):
        planner = _Planner(
            problem.model, method.lower(), seed, budget, limit_s, workers or joblib.cpu_count()
        )
        return planner.plan(progress or (lambda text: None))


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


class _Planner:
    def __init__(
        self, model: Model, method: str, seed: int, budget: int, limit_s: float, workers: int
    ) -> None:
        self.deadline = time.monotonic() + limit_s
        self.model, self.method, self.budget, self.workers = model, method, budget, workers
        self.rng = np.random.default_rng(seed)
        self.evaluator = Evaluator(model, workers)
        self.loop = ClosedLoop(self.evaluator)
        self.random = survey.random_paths(self.evaluator, self.rng, 64)
        self.output_scales = survey.output_scales(self.evaluator, self.random)
        self.scales = np.r_[self.output_scales, np.ones(2 * model.horizon * model.nu)]
        self.search = Search(self.loop, 2, self.rng)
        self.stopped_early = False

    def plan(self, progress: Callable[[str], None]) -> Plan:
        progress("solving the scenario tree")
        nominal = self._nominal()
        self._resolve(self.random)
        self._resolve(nominal)
        branchings = self._branchings(nominal)
        depth = 0
        if self.method == "uaro":
            sizes = [refinement.tree_size(branchings, d) for d in range(self.model.horizon)]
            depth = max((d for d, size in enumerate(sizes) if size <= self.budget), default=0)
        solutions = self._tree_solutions(nominal, depth)
        if solutions[0].violation > INFEASIBLE_TREE or not np.isfinite(solutions[0].merit):
            raise failure.of_tree(self.evaluator, solutions[0], self.output_scales, self._late())

        best: Attempt | None = None
        whole = depth == self.model.horizon - 1 or self.method == "ro"
        for index, solution in enumerate(solutions[:MAX_CANDIDATES]):
            if best is not None and (solution.violation > INFEASIBLE_TREE or self._late()):
                break
            if best is not None and best.feasible and not (whole and self._pays(best, solution)):
                break
            title = f"start {index + 1}, " if index else ""
            attempt = self._reduce(solution, depth, best, lambda text, t=title: progress(t + text))  # type: ignore[misc]
            best = attempt if best is None or attempt.rank < best.rank else best
        assert best is not None
        if not best.feasible:
            raise failure.of_attempt(self.loop, best, self.scales, self._late())
        return self._plan_of(best)

    def _late(self) -> bool:
        self.stopped_early |= time.monotonic() > self.deadline
        return self.stopped_early

    def _share_of_time(self, share: float) -> float:
        now = time.monotonic()
        return now + share * (self.deadline - now)

    def _nominal(self) -> survey.Paths:
        model = self.model
        us = model.inputs.sample(self.rng, 3 * model.horizon).reshape(3, model.horizon, model.nu)
        us[0] = model.inputs.centre
        starts = multistart.open_loop(self.evaluator, us)
        tree = Tree(starts.scenarios.ws[:1], False, self.output_scales)
        first = multistart.solve_from(self.evaluator, tree, starts[0], 1, self._share_of_time(0.1))
        if first[0].violation > INFEASIBLE_TREE:
            first = multistart.solve_from(self.evaluator, tree, starts, 1, self._share_of_time(0.1))
        return first[0].paths

    def _resolve(self, paths: survey.Paths) -> bool:
        """Raise the search's resolution if the disturbance's effect on `paths` needs it."""
        needed = survey.resolution(self.evaluator, paths, self.rng)
        finer = needed > self.search.resolution
        if finer:
            self.search = Search(self.loop, needed, self.rng)
        return finer

    def _branchings(self, paths: survey.Paths) -> tuple[Branching, ...]:
        return tuple(
            survey.branching(self.evaluator, k, paths, self.search.resolution, self.rng)
            for k in range(self.model.horizon - 1)
        )

    def _tree_solutions(self, nominal: survey.Paths, depth: int) -> list[TreeSolution]:
        steps = self.model.horizon
        points = [
            self.search.extreme_disturbances(k, nominal.scenarios.xs[0], nominal.us[0])
            for k in range(steps)
        ]
        edges = max(TREE_EDGES, 4 * self.budget if depth == steps - 1 else 0)
        branching_steps = 1
        while branching_steps < steps:
            leaves = np.cumprod([len(p) for p in points[: branching_steps + 1]])
            if leaves.sum() + leaves[-1] * (steps - len(leaves)) > edges:
                break
            branching_steps += 1
        # Past the branching, each leaf keeps its last disturbance.
        choices = itertools.product(*(range(len(p)) for p in points[:branching_steps]))
        ws = np.array(
            [
                [p[choice[min(k, branching_steps - 1)] % len(p)] for k, p in enumerate(points)]
                for choice in choices
            ]
        )
        tree = Tree(ws, self.method == "ro", self.output_scales)
        work = len(ws) * steps * self.model.nx
        count = 2 if branching_steps < steps and self.method == "uaro" else 7 if work > 200 else 16
        starts = multistart.starts_near(self.evaluator, nominal, count, self.rng)
        found = multistart.solve_from(
            self.evaluator, tree, starts, self.workers, self._share_of_time(0.2)
        )
        if found[0].violation > INFEASIBLE_TREE and count < 16 and not self._late():
            starts = multistart.starts_near(self.evaluator, nominal, 16, self.rng)
            found += multistart.solve_from(
                self.evaluator, tree, starts[count:], self.workers, self._share_of_time(0.5)
            )
        return sorted(found, key=lambda solution: solution.merit)

    def _pays(self, attempt: Attempt, solution: TreeSolution) -> bool:
        """Whether the tree's optimistic cost leaves enough to gain. A large tree must earn more,
        since it is slower onboard."""
        cost = attempt.cost / self.scales[COST]
        nodes = sum(len(level) for level in attempt.policy.nodes)
        return bool(cost - solution.cost > 1e-4 + (1e-3 if nodes > 20 else 1e-4) * abs(cost))

    def _reduce(
        self,
        solution: TreeSolution,
        depth: int,
        rival: Attempt | None,
        progress: Callable[[str], None],
    ) -> Attempt:
        self._resolve(solution.paths)
        start = self._start(solution, depth)
        best = last = self._run(start, np.inf, progress)
        tree_policy = start.policy
        for _ in range(MAX_REFINEMENTS if depth == self.model.horizon - 1 else 0):
            if self._late() or (best.feasible and not self._pays(best, solution)):
                break
            branchings = refinement.more_branches(self.loop, last, self.budget)
            if branchings is None:
                break
            # A tree that was far too coarse has dragged its policy out of the optimum's basin.
            lost = last.cost / self.scales[COST] - solution.cost > 0.03 * abs(solution.cost)
            restart = last.policy.branchings is tree_policy.branchings and (
                lost or not last.feasible
            )
            start = dataclasses.replace(
                start,
                policy=refinement.on_branches(tree_policy if restart else last.policy, branchings),
                scenarios=solution.paths.scenarios + last.cases.scenarios,
                prices=np.maximum(start.prices, np.minimum(last.prices, 10 * start.prices)),
            )
            beat = min(
                (a.cost for a in (best, rival) if a is not None and a.feasible), default=np.inf
            )
            last = self._run(start, beat, lambda text: progress(f"more branches, {text}"))
            gain = (best.cost - last.cost) / self.scales[COST]
            if best.feasible and not (last.feasible and gain > 1e-4 * (1 + abs(solution.cost))):
                break
            best = last if last.rank < best.rank else best
        return best

    def _start(self, solution: TreeSolution, depth: int) -> Start:
        model, paths = self.model, solution.paths
        spread = paths.scenarios.xs.std(axis=0).max(axis=0) + (model.start.upper - model.x0)
        sizes = np.maximum(spread, 1e-3 * self.random.scenarios.xs.std(axis=0).max(axis=0))
        sizes = np.where(sizes > 1e-9, sizes, 1.0)
        pattern = first_policy.feedback_pattern(self.evaluator, paths, depth, sizes)
        pattern &= self.method == "uaro"
        gains = first_policy.lqr_gains(self.evaluator, paths, sizes) * pattern
        if pattern.sum() > first_policy.MAX_FREE_GAINS:
            pattern = np.zeros_like(pattern)
        policy = first_policy.fitted(paths, self._branchings(paths), depth, gains)
        prices = np.full(len(self.scales), 5.0)
        prices[: len(solution.prices)] = np.maximum(
            5.0,
            2 * solution.prices.max(initial=0.0)
            if depth == model.horizon - 1
            else 2 * solution.prices,
        )
        return Start(policy, pattern, paths.scenarios, prices, self.scales, sizes)

    def _run(self, start: Start, beat: float, progress: Callable[[str], None]) -> Attempt:
        variables = sum(level.size for level in start.policy.nodes) + start.free_gains.sum()
        small = exhaustive(self.model, self.model.horizon)
        pace = Pace(
            rounds=25 if variables > 100 else 40,
            steps=1 if variables > 100 and not small else 3 if variables > 30 else 8,
            margin=0.0 if small else MARGIN,
            stall=1e-5 if variables <= 70 else 1e-4 if small else 5e-4,
            beat=beat,
            close_at=self._share_of_time(0.4),
            deadline=self.deadline,
        )
        attempt = LocalReduction(self.search, start, pace).run(progress)
        self.stopped_early |= time.monotonic() > pace.close_at
        flown = self.loop.run(
            attempt.policy, attempt.cases.scenarios + self.search.draw(attempt.policy, 32)
        )
        # A peak may show only at the states that this policy reaches.
        if (
            attempt.feasible
            and self._resolve(survey.Paths(flown.scenarios, flown.us))
            and self.search.rough
        ):
            return self._run(dataclasses.replace(start, policy=attempt.policy), beat, progress)
        return attempt

    def _plan_of(self, attempt: Attempt) -> Plan:
        model, policy = self.model, attempt.policy
        binding = attempt.cases[np.argsort(-attempt.multipliers, kind="stable")].scenarios
        nominal = multistart.open_loop(
            self.evaluator, np.tile(model.inputs.centre, (1, model.horizon, 1))
        )
        scenarios = attempt.worst.scenarios + nominal.scenarios + binding
        flown = ClosedLoop(self.evaluator, clip=True).run(policy, scenarios).scenarios
        flat = np.hstack([flown.xs.reshape(len(flown), -1), flown.ws.reshape(len(flown), -1)])
        first = np.sort(np.unique(flat.round(7), axis=0, return_index=True)[1])
        kept = flown[first[np.isfinite(flat[first]).all(axis=1)][:KEPT_SCENARIOS]]
        return Plan(
            model=model,
            policy=policy,
            method=self.method,
            bound=attempt.cost + BOUND_BACK_OFF * float(self.scales[COST]),
            scenarios=kept.ws,
            trajectories=kept.xs,
            resolution=self.search.resolution,
            output_scales=self.output_scales,
            state_sizes=attempt.state_sizes,
            stopped_early=self.stopped_early,
        )
