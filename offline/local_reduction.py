"""Local reduction (the paper's section IV): solve the reduced problem, search for a scenario that
breaks its solution, add it, and repeat until a fresh and harder search finds none."""

import dataclasses
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from offline.audit import TOLERANCE, audit
from offline.closed_loop import COST, Rollouts
from offline.reduced_problem import ReducedProblem
from offline.scenarios import Cases, Scenarios
from offline.variables import Variables
from offline.worst_case import Search
from uaro.arrays import Array
from uaro.policy import Policy

log = logging.getLogger(__name__)

BACK_OFF = 2e-5  # of a scaled constraint
LEAST_COST_PRICE = 1e-6
CLOSING_ROUNDS = 40
STALL_ROUNDS = 4
ROUNDS_TO_CLOSE = 25  # with two audits
HURRIED_MARGIN = 0.03
HILLS = 15
MOST_DAMPING = 30.0
GRID_WORK = 3_000_000
INPUT_EXCESS = 0.01  # of its half-range; deeper saturation hides hills from the search


@dataclass(frozen=True, eq=False)
class Start:
    """What a local reduction begins with."""

    policy: Policy
    free_gains: npt.NDArray[np.bool_]
    scenarios: Scenarios
    prices: Array  # of each row's violation
    scales: Array  # of each row
    state_sizes: Array


@dataclass(frozen=True)
class Pace:
    rounds: int  # spent on a better bound, before the constraints alone count
    steps: int  # of the SQP, between two searches
    margin: float  # back-off, as a share of how far disturbances move a constraint
    stall: float  # relative gain that is not worth more rounds
    setback: float  # relative loss that a round may bring without being taken back
    beat: float = np.inf  # a final cost that is of no interest
    give_up: float = np.inf  # a cost on the way that shows the start to be a false one


@dataclass(frozen=True, eq=False)
class Attempt:
    """A policy, and the worst that was found for it."""

    policy: Policy
    state_sizes: Array
    cases: Cases  # those of the reduced problem
    multipliers: Array
    prices: Array
    worst: Cases  # for the cost, and for each constraint that could bind
    cost: float
    doubt: float  # how much higher a hill of the cost that was not found might be
    violation: float  # scaled
    audited: bool
    gave_up: bool

    @property
    def feasible(self) -> bool:
        return self.audited and self.violation <= TOLERANCE and bool(np.isfinite(self.cost))

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.feasible, self.cost if self.feasible else self.violation


@dataclass(frozen=True, eq=False)
class _Round:
    found: Cases
    known: Array  # each row's worst in the reduced problem
    true: Array  # and after the search
    settled: bool  # the reduced problem is solved

    @property
    def size(self) -> float:
        return 1 + abs(float(self.known[COST]))


class LocalReduction:
    def __init__(
        self, search: Search, start: Start, pace: Pace, progress: Callable[[str], None]
    ) -> None:
        self._progress = progress
        self._margin, self._began = pace.margin, time.monotonic()
        self._search, self._start, self._pace = search, start, pace
        self._saturated = search.loop.saturated()
        variables = Variables(search.model, start.policy, start.free_gains)
        self._reduced = reduced = ReducedProblem(search, variables, start.policy, start.scales)
        reduced.prices[1:] = start.prices[1:]
        self._prices = reduced.prices.copy()
        loose = ~variables.bounded.ravel()
        self._rows = np.flatnonzero(np.r_[np.ones(search.loop.outputs, bool), loose, loose])
        self._room = 3 * len(reduced.vector) + len(self._rows) + 60
        self._per_row = 2 + len(reduced.vector) // len(self._rows)
        scenarios = start.scenarios
        if search.rough:
            scenarios = search.draw(reduced.policy, 200)
            scenarios = scenarios[scenarios.steered]
        rollouts = search.loop.run(reduced.policy, scenarios)
        self._note_spread(rollouts)
        seeds = search.screen(rollouts, self._rows, len(scenarios))
        self._cases, self._multipliers = seeds[:0], np.zeros(0)
        self._keep(seeds)
        self.rounds = 0
        self.hurried = False  # the time limit cut the search for a better bound short

    def run(self) -> Attempt:
        """Improve the bound, then close on the constraints. The result may be infeasible."""
        found = self._find()
        self._keep(found[np.flatnonzero(found.rows == COST)].leading(1))
        if not (self._cases.rows == COST).any():
            return self._attempt(found, audited=False)
        state = self._lower_bound(self._take_in(found))
        self._prices = self._reduced.prices.copy()
        if self.hurried and self._short_of_time(ROUNDS_TO_CLOSE * 0.8):
            # A wide margin costs some of the bound, and ends the rounds much sooner.
            self._margin = HURRIED_MARGIN
        return self._close(state)

    def _short_of_time(self, rounds: float) -> bool:
        now = time.monotonic()
        short = now + rounds * (now - self._began) / (self.rounds + 1) > self._search.loop.deadline
        self.hurried |= short
        return short

    def _lower_bound(self, state: _Round) -> _Round:
        """Rounds of step and search, for as long as they lower the merit."""
        reduced, pace = self._reduced, self._pace
        costs: list[float] = []
        while self.rounds <= pace.rounds and not self._short_of_time(ROUNDS_TO_CLOSE):
            before, vector = state, reduced.vector
            state = self._round(before)
            if self.rounds > 2 and state.known[COST] * self._start.scales[COST] > pace.give_up:
                break
            old, promised, new = (
                float(reduced.prices @ v) for v in (before.true, state.known, state.true)
            )
            if new - old > max(old - promised, pace.setback * state.size):
                # The step leant on scenarios not yet known. Now that they are, it is taken back.
                reduced.take_back(vector)
                self._cases = reduced.evaluate(self._cases)
                state = before
                continue
            if old - new < -0.3 * (old - promised):
                reduced.least_damping = max(2 * reduced.least_damping, 1e-4)
            else:
                reduced.least_damping /= 3
            costs.append(state.known[COST] if state.known[1:].max(initial=0.0) < 1e-2 else promised)
            recent = np.array(costs[-STALL_ROUNDS:])
            if len(recent) == STALL_ROUNDS and np.ptp(recent) < pace.stall * state.size:
                break
            if state.settled and (state.true - state.known).max() < BACK_OFF / 2:
                break
        return state

    def _close(self, state: _Round) -> Attempt:
        """Rounds in which the constraints count for more and more, until an audit passes."""
        reduced, pace, scale = self._reduced, self._pace, self._start.scales[COST]
        for closing in range(1, CLOSING_ROUNDS):
            slack = state.known[1:].max(initial=0.0)
            if state.known[COST] * scale > min(pace.beat, pace.give_up):
                break
            if self._looks_feasible(
                state.found, state.true[COST] + pace.stall * state.size * closing
            ):
                found = self._audit(state)
                attempt = self._attempt(found, audited=True)
                log.debug("audit: cost %.6g, violation %.1e", attempt.cost, attempt.violation)
                missed = attempt.cost / scale - state.known[COST]
                hurried = closing > CLOSING_ROUNDS / 3 or self.hurried
                if attempt.feasible and (missed < 10 * pace.stall * state.size or hurried):
                    return attempt
                self._take_in(reduced.evaluate(found))
            elif slack > BACK_OFF:
                if reduced.prices[COST] < LEAST_COST_PRICE:
                    break
                reduced.prices[COST] /= 10 if state.settled else 2
            if slack <= BACK_OFF or (state.true - state.known).max() > slack:
                reduced.least_damping = min(max(3 * reduced.least_damping, 1e-3), MOST_DAMPING)
            state = self._round(state)
        else:
            # Inputs that still pass their limits saturate in flight, and the audit flies them so.
            if self._looks_feasible(state.found, np.inf, np.inf):
                return self._attempt(self._audit(state), audited=True)
        return self._attempt(state.found + self._cases, audited=False)

    def _audit(self, state: _Round) -> Cases:
        known = self._cases.scenarios + state.found.scenarios
        return audit(self._search, self._reduced.policy, known)

    def _round(self, last: _Round) -> _Round:
        reduced = self._reduced
        if self.rounds % 8 == 0:
            reduced.measure(self._scenarios(len(self._cases) + 64), self._start.state_sizes)
        self.rounds += 1
        enough = min(1e-2 * self._pace.stall * last.size * reduced.prices[COST], 3e-6)
        settled = self._improve(enough)
        state = dataclasses.replace(self._take_in(self._find()), settled=settled)
        text = f"round {self.rounds}, bound near {state.true[COST] * self._start.scales[COST]:.5g}"
        log.debug("%s, violation %.1e", text, state.true[1:].max(initial=0.0))
        self._progress(text)
        return state

    def _take_in(self, found: Cases) -> _Round:
        """Add the cases that are worse than any known."""
        reduced = self._reduced
        known = reduced.worst(self._cases.rows, reduced.scaled(self._cases))
        true = np.maximum(known, reduced.worst(found.rows, reduced.scaled(found)))
        self._keep(found[np.flatnonzero(reduced.scaled(found) > known[found.rows] + 1e-7)])
        return _Round(found, known, true, settled=False)

    def _improve(self, enough: float) -> bool:
        reduced = self._reduced
        self._cases, settled = reduced.improve(self._cases, self._pace.steps, enough)
        self._multipliers = reduced.multipliers
        paid = np.bincount(self._cases.rows, self._multipliers, len(reduced.prices))
        reduced.prices[1:] *= np.where(paid > 0.9 * reduced.prices, 1.5, 1.0)[1:]
        return settled

    def _looks_feasible(self, found: Cases, cost: float, allowed: float = INPUT_EXCESS) -> bool:
        """Judged as flown: saturation may absorb a slight excess of an input."""
        scenarios = self._cases.scenarios + found.scenarios
        rows = self._saturated.run(self._reduced.policy, scenarios).rows / self._start.scales
        outputs = rows.max(axis=0)[: self._saturated.outputs]
        known = self._cases + found
        excess = known.values[known.rows >= len(outputs)].max(initial=0.0)
        return bool(
            outputs[COST] <= cost and (outputs[1:] <= TOLERANCE).all() and excess <= allowed
        )

    def _scenarios(self, fresh: int) -> Scenarios:
        drawn = self._search.draw(self._reduced.policy, fresh)
        return drawn + self._cases.scenarios + self._start.scenarios

    def _find(self) -> Cases:
        search, reduced = self._search, self._reduced
        policy = reduced.policy
        gridded = search.climb_grid(policy, self._rows, GRID_WORK // search.step_operations, 6)
        heats = search.starts_per_row(len(self._rows), 1) // (1 if gridded is None else 4)
        fresh = 96 + 8 * heats
        rollouts = search.loop.run(policy, self._scenarios(fresh))
        screened = search.screen(rollouts, self._rows, 2 * self._per_row)
        starts = self._cases[np.flatnonzero(self._multipliers > 0)].leading(self._per_row)
        starts += screened.leading(1)
        if heats > 1:
            starts += search.tournament(rollouts, np.unique(screened.rows), fresh, heats)
        self._note_spread(rollouts)
        if gridded is None and not search.rough and not self._pace.margin:
            count = GRID_WORK // search.step_operations
            gridded = search.climb_edges(policy, self._cases.scenarios, self._rows, count, 3)
        if search.rough:
            # A fixed disturbance on a peak's flank has a gradient that says nothing of use.
            screened = screened[screened.scenarios.steered]
        return (search.climb(policy, starts, 8) + screened + (gridded or starts[:0])).leading(
            2 * self._per_row
        )

    def _note_spread(self, rollouts: Rollouts) -> None:
        reduced, outputs = self._reduced, self._search.loop.outputs
        table = np.where(np.isfinite(rollouts.rows), rollouts.rows, np.nan)
        spread = (np.fmax.reduce(table) - np.fmin.reduce(table)) / 2 / self._start.scales
        reduced.spread = np.nan_to_num(spread)
        reduced.back_off[1:outputs] = BACK_OFF + self._margin * reduced.spread[1:outputs]

    def _keep(self, new: Cases) -> None:
        """Add `new`, and drop the cases that are furthest from binding if there are too many."""
        reduced = self._reduced
        cases = self._cases + new[np.flatnonzero(np.isfinite(new.values))]
        multipliers = np.r_[self._multipliers, np.zeros(len(cases) - len(self._cases))]
        if self._search.rough and len(cases):
            # The newer of two equal cases has the better costates.
            newest = len(cases) - 1 - cases[::-1].distinct(self._start.state_sizes)[::-1]
            cases, multipliers = cases[newest], multipliers[newest]
        values = reduced.scaled(cases)
        distance = reduced.worst(cases.rows, values)[cases.rows] - values
        distance /= reduced.spread[cases.rows] + 1e-3
        order = np.lexsort((distance, -multipliers, cases.rows))
        place = np.empty(len(cases))
        place[order] = np.arange(len(cases)) - np.searchsorted(cases.rows[order], cases.rows[order])
        # A row whose cases all tie must not crowd out the other rows.
        priority = (distance + 0.01) * place - 1e3 * multipliers / reduced.prices[cases.rows]
        fresh = np.arange(max(0, len(cases) - len(new)), len(cases))
        fresh = fresh[np.argsort(distance[fresh], kind="stable")]
        priority[fresh] *= 0.01
        priority[fresh[: self._room // 5]] -= 10.0
        by_value = np.lexsort((distance, cases.rows))
        priority[by_value[np.unique(cases.rows[by_value], return_index=True)[1]]] = -np.inf
        kept = np.sort(np.argsort(priority, kind="stable")[: self._room])
        self._cases, self._multipliers = cases[kept], multipliers[kept]

    def _attempt(self, found: Cases, *, audited: bool) -> Attempt:
        worst = found.leading(1)
        scaled = worst.values / self._start.scales[worst.rows]
        # Where many hills are nearly as high, the next may be higher by a little more.
        costs = found[np.flatnonzero(found.rows == COST)].leading(HILLS).values
        most = self._pace.margin * self._reduced.spread[COST] * self._start.scales[COST]
        return Attempt(
            doubt=float(np.fmin(2 * (costs[0] - costs[-1]), most)),
            policy=self._reduced.policy,
            state_sizes=self._start.state_sizes,
            cases=self._cases,
            multipliers=self._multipliers,
            prices=self._prices,
            worst=worst,
            cost=float(worst.values[worst.rows == COST].max()),
            violation=float(scaled[worst.rows != COST].max(initial=-np.inf)),
            audited=audited,
            gave_up=bool(
                self._cases.values[self._cases.rows == COST].max(initial=-np.inf)
                > self._pace.give_up
            ),
        )
