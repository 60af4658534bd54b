"""Does a plan keep its promises against an adversary? The verdict, and the run that decides it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.campaigns.adversary import Adversary
from hil.campaigns.attack import Attack, Outcome, play
from hil.campaigns.closed_loop import TOLERANCE, Run
from hil.campaigns.scouting import scout
from hil.campaigns.workers import LocalWorkers
from uaro.arrays import Array
from uaro.plan import Plan

STEPS = 2400  # of the controller with its solver, at effort 1
FEWEST_RUNS, MOST_RUNS = 48, 300
POLICY_RUNS_PER_STEP = 0.3  # the policy alone is cheap, and its slopes take a run for each w_k


@dataclass(frozen=True)
class Verdict:
    """`worst_start` and `worst_disturbances` broke a promise, or else gave `worst_cost`."""

    holds: bool
    breach: str | None
    bound: float
    worst_cost: float
    worst_violation: float
    worst_step_excess: float  # of a run's cost over any of its decisions' bounds
    worst_rise: float
    worst_start: Array
    worst_disturbances: Array
    worst_states: Array  # they tell which roots of implicit dynamics were taken
    late_steps: list[int]  # of that run: where the solver was given no time
    inferred: bool  # whether its controller had to infer the disturbances
    runs: int
    # Of that run too, for a plan that has them.
    worst_constants: Array | None = None
    worst_bias: Array | None = None
    worst_noise: Array | None = None  # of each measurement


def verify(
    plan: Plan,
    *,
    fallback: bool = False,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Verdict:
    """Attack the controller, or with `fallback` its policy alone. No breach found is no proof."""
    steps = plan.model.horizon
    runs = effort * np.clip(STEPS // steps, FEWEST_RUNS, MOST_RUNS)
    policy_runs = runs * max(1.0, POLICY_RUNS_PER_STEP * steps)
    stages = [(False, policy_runs)] if fallback else [(False, policy_runs), (True, runs)]
    progress("scouting")
    seeds = scout(plan.lifted, effort, seed)
    tallies = []
    # The controller starts from the plan's policy, so what is bad for one is a lead on the other.
    for solver, count in stages:
        tally = _Tally(plan, LocalWorkers(plan, solver, workers), int(count), progress)
        adversary = Adversary(plan.model.lifted, tally.play, seed, handicaps=solver)
        adversary.search(int(count), seeds)
        seeds = adversary.worst_attacks()
        tallies.append(tally)
    # A solver that is always late leaves the policy alone, so its breach counts as well.
    verdicts = [tally.verdict() for tally in reversed(tallies)]
    return next((verdict for verdict in verdicts if not verdict.holds), verdicts[0])


# In order of gravity.
_MEASURES: tuple[Callable[[Run], float], ...] = (
    lambda run: run.violation,
    lambda run: float(run.excesses[0]),
    lambda run: float(np.fmax.reduce(run.excesses[1:])),
    lambda run: float(np.fmax.reduce(run.rises)),
    lambda run: float(run.failure is not None),
)


class _Tally:
    """Plays attacks, and keeps the worst run by each measure."""

    def __init__(
        self, plan: Plan, workers: LocalWorkers, planned: int, progress: Callable[[str], None]
    ) -> None:
        self._plan, self._workers = plan, workers
        self._planned, self._progress = planned, progress
        self._worst: dict[int, tuple[float, Outcome]] = {}
        self._runs = 0

    def play(self, attacks: Sequence[Attack]) -> list[list[Outcome]]:
        results = []
        for outcomes in self._workers.map(play, attacks):
            results.append(outcomes)
            self._runs += 1
            for outcome in outcomes:
                self._note(outcome)
            who = "the controller" if self._workers.solver else "the fallback policy"
            self._progress(f"{who}, run {self._runs} of {max(self._runs, self._planned)}")
        return results

    def _note(self, outcome: Outcome) -> None:
        # A late solver is reported only where it does harm, so that a plain replay gives the rest.
        if outcome.attack.late and outcome.run.held:
            return
        for index, measure in enumerate(_MEASURES):
            value = float(np.fmax(measure(outcome.run), -np.inf))
            if index not in self._worst or value > self._worst[index][0]:
                self._worst[index] = value, outcome

    def verdict(self) -> Verdict:
        values = [self._worst[index][0] for index in range(len(_MEASURES))]
        broken = next((index for index, value in enumerate(values) if value > TOLERANCE), None)
        witness = self._worst[1 if broken is None else broken][1]
        late = witness.attack.late if self._workers.solver else range(self._plan.model.horizon)
        model, path = self._plan.model, witness.run.path
        unknowns = model.lifted.layout.unknowns(path.xs)
        return Verdict(
            holds=broken is None,
            breach=None if broken is None else self._describe(broken, witness.run),
            bound=self._plan.bound,
            worst_cost=self._worst[1][1].run.cost,
            worst_violation=values[0],
            worst_step_excess=max(0.0, values[2]),
            worst_rise=max(0.0, values[3]),
            worst_start=witness.attack.start[: model.nx],
            worst_disturbances=path.ws[:, : model.nw],
            worst_states=path.xs[:, : model.nx],
            late_steps=sorted(late),
            inferred=witness.attack.blind,
            runs=self._runs,
            **{f"worst_{name}": value for name, value in unknowns.items()},
        )

    def _describe(self, measure: int, run: Run) -> str | None:
        if measure == 0:
            broken = self._plan.model.constraints[np.nanargmax(run.outputs[1:])]
            return f"{broken.name} is broken by {run.violation:.4g} at step {broken.step}"
        if measure == 1:
            return f"the cost reaches {run.cost:.6g}, above the plan's bound of {run.bounds[0]:.6g}"
        if measure == 2:
            k = int(np.nanargmax(run.excesses[1:]))
            promised = run.bounds[k + 1]
            return f"the cost reaches {run.cost:.6g}, above step {k}'s bound of {promised:.6g}"
        if measure == 3:
            k = int(np.nanargmax(run.rises))
            return f"the bound rises by {run.rises[k]:.4g} at step {k}"
        return run.failure
