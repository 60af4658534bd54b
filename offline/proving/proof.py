"""Proving a plan's claim, or refuting it. The prover itself is `uaro.proof`."""

import dataclasses
import functools
import math
import numbers
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline.proving.counterexamples import Counterexamples
from uaro import interrupts
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.modelling.model import Model
from uaro.modelling.search_limits import has_few_dimensions, is_long
from uaro.plan import Plan
from uaro.proof.description import GENERATORS, Description, allows_one_pass
from uaro.proof.prover import Claim, Prover, Report, Status, library
from uaro.tolerances import TOLERANCES

DEFAULT_TIME_LIMIT_S = 300.0
MOST_WORKERS = 1024
ROUNDS, MOST_WITNESSES = 5, 60
CLOSING = 2 / 3  # of its gap: a proof that keeps less when its work doubles is likely to succeed
POLL_S = 0.1
ONE_PASS_WORK = 1e10  # a few seconds
WORSENING_S = 0.5  # after a first counterexample, to look for worse ones and for other rows'


@dataclass(frozen=True, eq=False)
class Row:
    """What is known of the cost, or of one constraint."""

    name: str
    step: int
    limit: float  # the plan's bound, or 0
    tolerance: float
    proved: bool  # no scenario takes it above limit + tolerance
    proved_bound: float  # no scenario takes it above this
    worst_found: float  # in the closed loop; infinite if it was not finite
    counterexample: Array | None  # disturbances that take it above limit + tolerance, (N, nw)
    counterexample_states: Array | None  # with their start and their roots, (N+1, nx)
    counterexample_constants: Array | None = None
    counterexample_bias: Array | None = None
    counterexample_noise: Array | None = None  # of each measurement, (N, nx)


@dataclass(frozen=True, eq=False)
class Proof:
    """A plan is `proved`, or has a `counterexample`, or else is undecided."""

    proved: bool
    bound: float  # the plan's
    proved_bound: float  # no scenario costs more; infinite if nothing is proved yet
    proved_violation: float  # no scenario breaks a constraint by more
    counterexample: Array | None  # that of the row which is broken by most tolerances
    counterexample_states: Array | None
    seconds: float
    tolerance: float  # for an output of a usual size. Each row has its own
    boxes: int
    obstacles: tuple[str, ...]  # what could not be enclosed, if it is undecided
    demands: Array = dataclasses.field(repr=False)  # (N, nu, 2): each input's range before its clip
    rows: tuple[Row, ...] = dataclasses.field(repr=False)  # the cost, then the constraints
    counterexample_constants: Array | None = None
    counterexample_bias: Array | None = None
    counterexample_noise: Array | None = None


def prove(
    plan: Plan,
    time_limit_s: float | None = DEFAULT_TIME_LIMIT_S,
    *,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Proof:
    """Prove that the plan's policy keeps its bound and its constraints, within the tolerance.

    The time limit starts once the prover is compiled, and None sets none. By default there is one
    worker thread for each core.
    """
    if not isinstance(plan, Plan):
        raise BadInput("prove needs a uaro.Plan. Load one with uaro.Plan.load(path).")
    limit_s = math.inf if time_limit_s is None else time_limit_s
    if not isinstance(limit_s, numbers.Real) or not limit_s > 0:
        raise BadInput(f"the time limit must be a positive number of seconds, not {limit_s!r}.")
    workers = _cores() if workers is None else workers
    if not isinstance(workers, numbers.Integral) or not 1 <= workers <= MOST_WORKERS:
        raise BadInput(f"workers must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}.")
    if not math.isfinite(plan.bound):
        raise BadInput("the plan's bound is not finite, so there is nothing to prove. Plan again.")
    show = progress or (lambda text: None)
    if plan.route is not None:
        from offline.route.proof import prove_route

        with np.errstate(all="ignore"):
            return prove_route(plan)
    show("compiling the prover")
    library()
    show("")
    lifted, began = plan.lifted, time.monotonic()
    with np.errstate(all="ignore"):
        if is_long(lifted.model):
            proof = _Attempt(lifted, int(workers), float(limit_s), GENERATORS).finish(show)
        elif not (proof := _in_one_pass(lifted, limit_s)) or not proof.proved:
            left_s = max(limit_s - (time.monotonic() - began), 0.0)
            proof = _Attempt(lifted, int(workers), left_s).finish(show)
    return _lowered(dataclasses.replace(proof, seconds=time.monotonic() - began), plan.model)


def proves_in_one_pass(lifted: Plan, limit_s: float) -> bool:
    proof = _in_one_pass(lifted, limit_s)
    return proof is not None and proof.proved


def _in_one_pass(lifted: Plan, limit_s: float) -> Proof | None:
    """For a tube whose loop is nearly linear: one that passes at the middle of its constants."""
    model = lifted.model
    if has_few_dimensions(model, model.horizon, False) or not allows_one_pass(model, lifted.policy):
        return None
    attempt = _Attempt(lifted, 1, limit_s, GENERATORS)
    return attempt.spend(ONE_PASS_WORK, ONE_PASS_WORK) if attempt.passes_at_the_middle() else None


def settle(lifted: Plan, work: float, most_work: float, limit_s: float) -> Proof:
    """The planner's call. It goes past `work` only while its gap is closing. Work is
    counted, so with no time limit the answer repeats."""
    return _Attempt(lifted, 1, limit_s).spend(work, most_work)


def _lowered(proof: Proof, model: Model) -> Proof:
    """With each counterexample in the problem's own terms."""
    if model.lifted is model:
        return proof

    def own(item: Proof | Row) -> dict[str, Any]:
        ws, xs = item.counterexample, item.counterexample_states
        if ws is None or xs is None:
            return {}
        unknowns = model.lifted.layout.unknowns(xs)
        return {f"counterexample_{name}": value for name, value in unknowns.items()} | {
            "counterexample": ws[:, : model.nw],
            "counterexample_states": xs[:, : model.nx],
        }

    rows = tuple(dataclasses.replace(row, **own(row)) for row in proof.rows)
    return dataclasses.replace(proof, rows=rows, **own(proof))


def _cores() -> int:
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return min(len(usable) if usable else os.cpu_count() or 1, MOST_WORKERS)


class _Attempt:
    def __init__(self, plan: Plan, workers: int, limit_s: float, generators: int = 0) -> None:
        self._began = time.monotonic()
        self._plan, self._deadline = plan, self._began + limit_s
        policy = plan.policy
        self._limits = np.r_[plan.bound, np.zeros(len(plan.model.constraints))]
        self._tolerances = TOLERANCES.guarantee * plan.output_scales
        self._allowed = np.nextafter(self._limits + self._tolerances, -np.inf)
        self._described = Description(plan.model, policy, max(map(len, policy.nodes)), generators)
        self._prover = Prover(self._described, workers)
        nodes = np.concatenate(policy.nodes)
        self._claim = Claim(self._allowed, policy.depth, nodes, scales=plan.output_scales)
        self._prover.begin(self._claim)
        self._found = Counterexamples(plan)
        self._tried = self._allowed.copy()  # the highest value whose witness was flown

    def passes_at_the_middle(self) -> bool:
        middle = self._plan.model.x0[self._plan.model.layout.places["constants"]]
        self._prover.begin(dataclasses.replace(self._claim, constants=np.c_[middle, middle]))
        passes = interrupts.interruptible(self._prover.run) == Status.PROVED
        self._prover.begin(self._claim)
        return passes

    def finish(self, show: Callable[[str], None]) -> Proof:
        if not self._described.unsupported:
            self._work(show)
        return self._proof(self._look())

    def spend(self, work: float, most_work: float) -> Proof:
        """In rounds of doubling work, since a box that is cut short is begun again."""
        share, gaps = work / 2**ROUNDS, [math.inf, math.inf]
        status = Status.EXHAUSTED if self._described.unsupported else Status.PAUSED
        alarm = threading.Timer(
            min(self._deadline - self._began, threading.TIMEOUT_MAX), self._prover.halt
        )
        alarm.start()
        try:
            for _ in range(MOST_WITNESSES):
                most = most_work if gaps[-1] < CLOSING * gaps[-2] else work
                if status in (Status.PROVED, Status.EXHAUSTED) or share > most:
                    break
                status = interrupts.interruptible(functools.partial(self._prover.run, 0, share))
                excess = (self._look().bounds - self._allowed) / self._tolerances
                if status == Status.PAUSED:
                    share, gaps = 2 * share, [*gaps, excess.max()]
                if status == Status.PAUSED and (self._found.worst > self._allowed).any():
                    break
        finally:
            alarm.cancel()
            self._prover.halt()
        return self._proof(self._look())

    def _work(self, show: Callable[[str], None]) -> None:
        done = threading.Event()

        def work(worker: int) -> None:
            while self._prover.run(worker) == Status.EXCEEDED:
                pass
            done.set()

        threads = [threading.Thread(target=work, args=(i,)) for i in range(self._prover.workers)]
        try:
            for thread in threads:
                thread.start()
            while not done.wait(min(POLL_S, self._deadline - time.monotonic())):
                report = self._look()
                if time.monotonic() >= self._deadline:
                    break
                show(_progress(report))
        finally:
            self._prover.halt()
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()

    def _look(self) -> Report:
        """Fly the new witnesses. Only the closed loop itself can refute a plan."""
        report = self._prover.report()
        for row in np.flatnonzero(report.attained > self._tried):
            self._tried[row] = report.attained[row]
            self._found.fly(self._prover.witness(int(row)))
        if (self._found.worst > self._allowed).any():
            self._deadline = min(self._deadline, time.monotonic() + WORSENING_S)
        return report

    def _proof(self, report: Report) -> Proof:
        worst = self._found.worst
        broken = worst > self._allowed
        # A proof is about real numbers. If floats get past it, at a jump, nothing is claimed.
        slipped = worst > report.bounds + 1e-3 * self._tolerances
        bounds = np.where(slipped, np.inf, np.maximum(report.bounds, worst))
        proved = bounds <= self._allowed
        names = [("cost", self._plan.model.horizon)]
        names += [(item.name, item.step) for item in self._plan.model.constraints]
        rows = tuple(
            Row(
                *(name, step, float(self._limits[i]), float(self._tolerances[i])),
                *(bool(proved[i]), float(bounds[i]), float(worst[i])),
                self._found.paths.ws[i].copy() if broken[i] else None,
                self._found.paths.xs[i].copy() if broken[i] else None,
            )
            for i, (name, step) in enumerate(names)
        )
        obstacles = [self._described.unsupported]
        obstacles += [text for text, done in zip(report.obstacles, proved, strict=True) if not done]
        if slipped.any():
            obstacles.append("the rounding of a flight")
        if report.doubtful_step is not None:
            obstacles.append(f"a next state inside `states` at step {report.doubtful_step}")
        excess = np.where(broken, (worst - self._limits) / np.abs(self._tolerances), -np.inf)
        culprit = rows[int(np.argmax(excess))]
        return Proof(
            proved=bool(proved.all()) and report.doubtful_step is None,
            bound=self._plan.bound,
            proved_bound=float(bounds[0]),
            proved_violation=float(bounds[1:].max(initial=0.0)),
            counterexample=culprit.counterexample,
            counterexample_states=culprit.counterexample_states,
            seconds=time.monotonic() - self._began,
            tolerance=TOLERANCES.guarantee,
            boxes=report.boxes,
            obstacles=() if broken.any() else tuple(dict.fromkeys(filter(None, obstacles))),
            demands=report.demands,
            rows=rows,
        )


def _progress(report: Report) -> str:
    violation = report.bounds[1:].max(initial=0.0)
    return f"cost ≤ {report.bounds[0]:.6g}, violation ≤ {violation:.2g}, {report.boxes:,} boxes"
