"""Problem to plan: start from a tree's optimum, reduce, and grow the tree while that pays."""

import dataclasses
import math
import numbers
import time
from collections.abc import Callable

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from offline import failure, first_policy, first_tree, multistart, refinement, scatter
from offline.closed_loop import COST, ClosedLoop, OutOfTime
from offline.local_reduction import Attempt, LocalReduction, Pace, Start
from offline.scenarios import Paths
from offline.setting import Setting
from offline.tree_problem import TreeSolution
from uaro.errors import BadInput
from uaro.plan import METHODS, Plan
from uaro.problem import Problem
from uaro.search_limits import SMOOTH_RESOLUTION, exhaustive
from uaro.spelling import nearest

DEFAULT_BUDGET = 200
MAX_BUDGET = 1000
MAX_CANDIDATES = 3
MAX_REFINEMENTS = 4
MAX_WORK = 150  # rounds on a policy of 100 variables; past this no new attempt begins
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
        setting = Setting(
            problem.model,
            method.lower(),
            budget,
            workers or joblib.cpu_count(),
            np.random.default_rng(seed),
            time.monotonic() + float(limit_s),
        )
        return _Planner(setting, progress or (lambda text: None)).plan()


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


class _Planner:
    def __init__(self, setting: Setting, progress: Callable[[str], None]) -> None:
        self._setting, self._progress = setting, progress
        self._best: Attempt | None = None
        self._hurried = False
        self._work = 0.0  # rounds so far, each weighted by its policy's size

    def plan(self) -> Plan:
        setting = self._setting
        try:
            self._search()
        except OutOfTime:
            self._hurried = True
        best = self._best
        if best is not None and best.feasible:
            return self._plan_of(best)
        if best is None or self._hurried:
            raise failure.of_time()
        raise failure.of_attempt(setting.loop, best, setting.scales)

    def _search(self) -> None:
        setting, steps = self._setting, self._setting.model.horizon
        self._progress("solving the scenario tree")
        centre = first_tree.nominal(setting)
        setting.resolve(setting.random)
        setting.resolve(centre)
        branchings = setting.branchings(centre)
        fitting = [d for d in range(steps) if refinement.tree_size(branchings, d) <= setting.budget]
        depth = max(fitting, default=0) if setting.method == "uaro" else 0
        setting.loop.check_time()
        cut_at = setting.share_of_time(0.2)
        solutions = first_tree.solutions(setting, centre, full=depth == steps - 1)
        if not first_tree.holds(solutions[0]):
            if time.monotonic() > cut_at:
                raise OutOfTime
            raise failure.of_tree(setting.evaluator, solutions[0], setting.output_scales)
        self._hurried = time.monotonic() > cut_at

        # Where the tree has not branched to the end, its cost says little about the policy's.
        comparable = depth == steps - 1 or setting.method == "ro"
        tried: list[tuple[Attempt, Start, TreeSolution]] = []
        candidates = list(filter(first_tree.holds, solutions))[:MAX_CANDIDATES]
        for solution in candidates:
            if not self._worth_trying(solution, comparable):
                break
            setting.resolve(solution.paths)
            start = first_policy.start(setting, solution, depth)
            give_up = self._collapse(solution) if len(candidates) > 1 and comparable else np.inf
            attempt = self._run(start, give_up=give_up)
            tried.append((attempt, start, solution))
            if (
                len(tried) == 1
                and setting.search.rough
                and self._worth_trying(solution, comparable)
            ):
                cost = attempt.cost if attempt.feasible else np.inf
                if scattered := scatter.better_start(setting.search, start, cost):
                    tried.append((self._run(scattered), scattered, solution))
        if not any(item[0].feasible for item in tried) and tried[0][0].gave_up:
            tried[0] = (self._run(tried[0][1]), *tried[0][1:])
        for attempt, start, solution in sorted(tried, key=lambda item: item[0].rank):
            false_start = attempt.gave_up and self._best is not None and self._best.feasible
            if depth == steps - 1 and not false_start and self._worth_trying(solution, comparable):
                self._grow(attempt, start, solution)

    def _collapse(self, solution: TreeSolution) -> float:
        """A cost so far from the tree's that its optimum must have leant on the corners of W."""
        if self._setting.search.rough:
            return np.inf
        return float((solution.cost + 0.5 * abs(solution.cost) + 1) * self._setting.scales[COST])

    def _worth_trying(self, solution: TreeSolution, comparable: bool) -> bool:
        best = self._best
        if self._work > MAX_WORK:
            return False
        return best is None or not best.feasible or (comparable and self._pays(best, solution))

    def _pays(self, attempt: Attempt, solution: TreeSolution) -> bool:
        """Whether the tree's optimistic cost leaves enough to gain. A large tree must earn more,
        since it is slower onboard."""
        cost = attempt.cost / self._setting.scales[COST]
        nodes = sum(len(level) for level in attempt.policy.nodes)
        share = 3e-3 if nodes > 60 else 1e-3 if nodes > 20 else 1e-4
        return bool(cost - solution.cost > 1e-4 + share * abs(cost))

    def _grow(self, last: Attempt, first: Start, solution: TreeSolution) -> None:
        """Add branches where the worst cases lie inside W, for as long as that lowers the bound."""
        setting = self._setting
        for refined in range(MAX_REFINEMENTS):
            if self._work > MAX_WORK or (last.feasible and not self._pays(last, solution)):
                break
            branchings = refinement.more_branches(setting.loop, last, setting.budget)
            if branchings is None:
                break
            # A tree that was far too coarse has dragged its policy out of the optimum's basin.
            lost = last.cost / setting.scales[COST] - solution.cost > 0.03 * abs(solution.cost)
            afresh = not refined and not setting.search.rough and (lost or not last.feasible)
            start = dataclasses.replace(
                first,
                policy=refinement.on_branches(first.policy if afresh else last.policy, branchings),
                scenarios=first.scenarios + last.cases.scenarios,
                prices=np.clip(last.prices, first.prices, 10 * first.prices),
            )
            beat = np.inf
            if self._best is not None and self._best.feasible:
                beat = self._best.cost - 1e-4 * (setting.scales[COST] + abs(self._best.cost))
            last = self._run(start, beat, self._collapse(solution) if beat < np.inf else np.inf)
            if last.cost > beat:
                break

    def _run(self, start: Start, beat: float = np.inf, give_up: float = np.inf) -> Attempt:
        setting = self._setting
        variables = sum(level.size for level in start.policy.nodes) + int(start.free_gains.sum())
        small = exhaustive(setting.model, setting.model.horizon)
        rough = setting.search.rough
        pace = Pace(
            rounds=25 if variables > 100 and small else 40,
            steps=(2 if small else 1) if variables > 100 else 3 if variables > 30 or rough else 6,
            margin=0.0 if small else MARGIN,
            stall=5e-5 if rough else 1e-5 if variables <= 70 else 2e-4,
            setback=1e-3 if small else 0.1,
            beat=beat,
            give_up=give_up,
        )
        nodes = sum(len(level) for level in start.policy.nodes[: start.policy.depth + 1])
        reduction = LocalReduction(
            setting.search, start, pace, lambda text: self._progress(f"{nodes} nodes, {text}")
        )
        attempt = reduction.run()
        self._hurried |= reduction.hurried
        self._work += reduction.rounds * max(2.0 if setting.search.rough else 1.0, variables / 100)
        if attempt.feasible and self._shows_new_peaks(attempt):
            self._best = None
            return self._run(dataclasses.replace(start, policy=attempt.policy))
        if self._best is None or attempt.rank < self._best.rank:
            self._best = attempt
        return attempt

    def _shows_new_peaks(self, attempt: Attempt) -> bool:
        """Whether the states that this policy reaches need a much finer search than it had."""
        setting, coarse = self._setting, self._setting.search.resolution
        drawn = setting.search.draw(attempt.policy, 32)
        flown = setting.loop.run(attempt.policy, drawn + attempt.worst.scenarios)
        setting.resolve(Paths(flown.scenarios, flown.us))
        return setting.search.resolution > (
            2 * coarse if coarse > SMOOTH_RESOLUTION else SMOOTH_RESOLUTION
        )

    def _plan_of(self, attempt: Attempt) -> Plan:
        setting, model = self._setting, self._setting.model
        binding = attempt.cases[np.argsort(-attempt.multipliers, kind="stable")].scenarios
        calm = multistart.open_loop(
            setting.evaluator, np.tile(model.inputs.centre, (1, model.horizon, 1))
        )
        scenarios = attempt.worst.scenarios + calm.scenarios + binding
        flown = ClosedLoop(setting.evaluator, clip=True).run(attempt.policy, scenarios).scenarios
        flat = np.hstack([flown.xs.reshape(len(flown), -1), flown.ws.reshape(len(flown), -1)])
        first = np.sort(np.unique(flat.round(7), axis=0, return_index=True)[1])
        kept = flown[first[np.isfinite(flat[first]).all(axis=1)][:KEPT_SCENARIOS]]
        reserve = BOUND_BACK_OFF * float(setting.scales[COST]) + attempt.doubt
        return Plan(
            model=model,
            policy=attempt.policy,
            method=setting.method,
            bound=attempt.cost + reserve,
            scenarios=kept.ws,
            trajectories=kept.xs,
            resolution=setting.search.resolution,
            output_scales=setting.output_scales,
            state_sizes=attempt.state_sizes,
            stopped_early=self._hurried,
        )
