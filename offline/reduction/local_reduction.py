"""Local reduction (the paper's section IV): step on the reduced problem, search for scenarios that
break the new policy, add them, and repeat until a fresh and harder search finds none."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from offline.proving.closing import Lessons
from offline.reduction.audit import Attempt, audit
from offline.reduction.merit import Merit, repriced
from offline.reduction.reduced_problem import TIE, Point, ReducedProblem, Terms
from offline.reduction.variables import recentred
from offline.setting import Scaling, Setting
from uaro.arrays import Array, Indices
from uaro.modelling import kinks
from uaro.modelling.paths import Paths
from uaro.policy import Policy
from uaro.tolerances import PLANNED, TOLERANCES
from uaro.worst_case.closed_loop import CORRECT, TAKE_BACK, Flown
from uaro.worst_case.rows import COST, output_count

# Each stage rounds the kinks less, and goes on for smaller gains.
SOFTNESS = (0.3, 0.05, 0.01)
STALL = 0.02  # times the softness and the cost's size: too little gain for a window
WINDOW = 4  # rounds
LEAST_ROUNDS, MOST_ROUNDS = 16, 150  # of a stage; between these, what its work affords
CLOSING_ROUNDS = 30
BEYOND_MENDING = 0.3  # of a constraint's size: steps lean less far past a limit, and come back
RAISED_PRICE = 100.0
STAGE_WORK, ROUND_WORK, AUDIT_WORK = 3e9, 5e6, 5e8
SEARCH_SHARE = 0.1  # of a step's work: a costly step is wasted on too few scenarios
FIRST_DAMPING, FIRST_GAIN = 0.1, 1e-2  # the second, of the cost's size
LEAST = 1e-7  # of those two, and of the share of the curvature


@dataclass(frozen=True, eq=False)
class Progress:
    """What one step hands to the next."""

    point: Point
    prices: Array
    multipliers: Array
    damping: float = FIRST_DAMPING
    gain: float = FIRST_GAIN  # what the last step promised
    curvature: float = 1.0
    rounds: int = 0


@dataclass(frozen=True, eq=False)
class LocalReduction:
    setting: Setting
    reduced: ReducedProblem
    scaling: Scaling
    lessons: Lessons
    stall: float = STALL

    def first_point(self, policy: Policy, known: Paths) -> Point:
        variables = self.reduced.variables
        inside = variables.moved(policy, np.zeros(len(variables)))
        return self.search(inside, self.reduced.loop.layout.scenarios(known), SOFTNESS[0])

    def run(self, points: Sequence[Point], beat: float) -> Iterator[Attempt]:
        """Checked attempts; under a time limit, one from each stage.

        The `points` race through the first stage, and the best goes on. A stage that ends with no
        prospect of a cost below `beat` is the last.
        """
        rows = len(self.reduced.sizes)
        states = [Progress(point, np.ones(rows), np.eye(1, rows)[0]) for point in points]
        for last in self._stages(states, beat):
            yield last
        # Steps keep the inputs off their limits, and a first policy may do better by saturating.
        checked = [(self._check(state, 0.0), state) for state in states]
        glance, first = min(checked, key=lambda pair: pair[0].rank)
        if glance.holds and glance.rank < last.rank:
            yield self._check(first, AUDIT_WORK)

    def _stages(self, states: list[Progress], beat: float) -> Iterator[Attempt]:
        for softness in SOFTNESS:
            states = [self.lower_the_bound(state, softness, len(states)) for state in states]
            state = min(states, key=lambda state: self.prospect(state.point, state.prices))
            if math.isinf(beat):
                state = self._at_higher_prices(state, softness)
            states = [state]
            if self._is_hopeless(state, softness, beat):
                yield self._check(state, AUDIT_WORK)
                return
            if softness == SOFTNESS[-1] or math.isfinite(self.setting.clock.deadline):
                yield self.close(state, softness)

    def _at_higher_prices(self, state: Progress, softness: float) -> Progress:
        """A penalty is exact only above its row's multiplier. So a stage that ends far past a limit
        may just have found that cheap, and does not show that the limit cannot be kept."""
        broken = self._beyond_mending(state, softness)
        if (state.prices[broken] >= RAISED_PRICE).all():
            return state
        prices = state.prices.copy()
        prices[broken] = np.maximum(prices[broken], RAISED_PRICE)
        return self.lower_the_bound(dataclasses.replace(state, prices=prices), softness)

    def search(
        self, policy: Policy, scenarios: Array, softness: float, *, closing: bool = False
    ) -> Point:
        """Find the policy's worst cases, and the ones that nearly bind. A rounded kink of the
        dynamics errs to either side, so it is exact for `closing`."""
        loop, setting, width = self.reduced.loop, self.setting, kinks.WIDTH * softness
        of_steps = None if closing else width * self.scaling.step_kinks
        flown = Flown(policy, False, width * self.scaling.kinks, of_steps)
        scenarios = self._with_counterexamples(scenarios)
        work = max(ROUND_WORK, SEARCH_SHARE * self.reduced.step_work)
        found = loop.search(flown, scenarios, work, self._seed(), setting.clock.deadline)
        nominal = loop.paths(flown, found.scenarios[:1]).xs[0, :-1]
        return self.reduced.point(
            dataclasses.replace(flown, policy=recentred(policy, nominal)), found
        )

    def lower_the_bound(self, state: Progress, softness: float, rivals: int = 1) -> Progress:
        """Rounds of step and search, for as long as they gain. Rivals share a stage's rounds."""
        if self.scaling.has_kinks:
            point = self.search(state.point.policy, state.point.useful, softness)
            state = dataclasses.replace(state, point=point)
        gains: list[float] = []
        affordable = np.clip(STAGE_WORK / self.reduced.step_work, LEAST_ROUNDS, MOST_ROUNDS)
        clock = self.setting.clock
        last_round, last_moment = state.rounds + affordable / rivals, clock.share()
        while state.rounds < last_round and not clock.cuts_short(last_moment):
            state, gain = self._round(state, softness)
            gains.append(gain)
            cost = state.point.worst[COST] * self.reduced.sizes[COST]
            self.setting.progress(f"local reduction, round {state.rounds}, near {cost:.5g}")
            enough = self.stall * softness
            if (len(gains) >= WINDOW and sum(gains[-WINDOW:]) < enough) or gain < enough / 100:
                break
        return state

    def _round(self, state: Progress, softness: float) -> tuple[Progress, float]:
        """A step and a search, or two of each. Returns what there was to gain."""
        reduced, start, terms = self.reduced, state.point, self._terms(state, softness)
        first = reduced.step(start, state.multipliers, terms)
        if first is None:
            return dataclasses.replace(state, rounds=state.rounds + 1), 0.0
        merit = Merit(reduced.rows, first.multipliers, state.prices, terms.margins)
        levels = reduced.levels(start, terms.softness)
        linear_gain = merit(levels) - merit(first.levels)
        promised = max(linear_gain - first.bending, linear_gain / 4, np.finfo(float).tiny)

        def gain_at(point: Point) -> float:
            """Both policies are judged on what the search has found since."""
            known = reduced.loop.rows(start.flown, point.found.scenarios) / reduced.sizes
            before = merit(np.maximum(levels, known.max(axis=0)))
            return before - merit(reduced.levels(point, terms.softness))

        last, trials = first, [self.search(first.policy, start.useful, softness)]
        gain = gain_at(trials[0])
        judged = reduced.loop.judge_step(gain / promised, corrected=False)
        if judged.verdict == CORRECT:
            if second := reduced.step(trials[0], first.multipliers, terms):
                last = second
                trials.append(self.search(second.policy, trials[0].useful, softness))
                gain = gain_at(trials[1])
            judged = reduced.loop.judge_step(gain / promised, corrected=True)
        point, damping = trials[-1], judged.damping * state.damping
        if judged.verdict == TAKE_BACK:
            # Less damping than this would leave the step nearly as long.
            damping = max(damping, promised / first.length)
            point, last, gain = reduced.warned(start, trials), first, promised / 4
        trusted = judged.good or promised < STALL * softness
        return Progress(
            point,
            repriced(state.prices, first.multipliers) if trusted else state.prices,
            last.multipliers,
            float(np.clip(damping, LEAST, 1 / LEAST)),
            float(np.clip(promised, LEAST, FIRST_GAIN)),
            float(np.clip(judged.curvature * state.curvature, LEAST, 1.0)),
            state.rounds + len(trials),
        ), gain

    def _terms(self, state: Progress, softness: float) -> Terms:
        margins, soft = self._margins(state.point), softness * state.point.spread
        return Terms(state.prices, margins, state.damping, soft, state.gain, state.curvature)

    def close(self, state: Progress, softness: float) -> Attempt:
        """Rounds in which the cost counts for less and less, until an audit passes."""
        overshoot = np.zeros(len(state.prices))
        if len(self.scaling.step_kinks):
            point = self.search(state.point.policy, state.point.useful, softness, closing=True)
            state = dataclasses.replace(state, point=point)
        for closing in range(CLOSING_ROUNDS):
            point = state.point
            attempt = self._check(state, 0.0)
            if attempt.holds:
                self.setting.progress(f"checking a bound of {attempt.bound:.6g}")
                attempt = self._check(state, AUDIT_WORK)
                if attempt.holds:
                    return attempt
                point = self.search(point.policy, attempt.found.scenarios, softness, closing=True)
            if closing > 1:
                # A hill moves with the policy, so aim past it by what the last steps fell short.
                overshoot = overshoot / 2 + np.clip(point.worst, 0.0, TIE * point.spread)
            prices, weight = state.prices.copy(), 0.5 ** (closing + 1)
            prices[COST] = weight
            margins = self._margins(point, overshoot)
            terms = Terms(
                prices, margins, state.damping, softness * point.spread, weight * state.gain, 1.0
            )
            step = self.reduced.step(point, state.multipliers, terms)
            if step is None:
                break
            point = self.search(step.policy, point.useful, softness, closing=True)
            state = dataclasses.replace(state, point=point, multipliers=step.multipliers)
        return self._check(state, AUDIT_WORK)

    def audited(self, policy: Policy, like: Attempt) -> Attempt:
        """The full check of a policy that is near to that of an earlier attempt."""
        point = self.search(policy, like.found.scenarios, SOFTNESS[-1], closing=True)
        state = Progress(point, np.ones_like(like.multipliers), like.multipliers)
        return self._check(state, AUDIT_WORK)

    def _check(self, state: Progress, work: float) -> Attempt:
        point, loop = state.point, self.reduced.loop
        scenarios = self._with_counterexamples(point.found.scenarios)
        if work:
            scenarios = np.vstack([scenarios, self.reduced.corners])
        flown = Flown(point.policy)
        found = loop.search(flown, scenarios, work, self._seed(), self.setting.clock.deadline)
        blind = loop.rows(flown, self.reduced.corners)[:, COST]
        limits = self.scaling.output_scales, self.lessons.back_offs
        return audit(point, state.multipliers, found, blind, *limits)

    def _with_counterexamples(self, scenarios: Array) -> Array:
        """The search could not find these again, so they are never dropped."""
        known = self.lessons.counterexamples
        return np.vstack([self.reduced.loop.layout.scenarios(known), scenarios])

    def prospect(self, point: Point, prices: Array | float = 1.0) -> float:
        """The exact ℓ1 penalty: the cost, with what mending each violation would add to it."""
        charges = (prices * np.maximum(point.worst, 0.0))[self.reduced.rows[1:]]
        return float(np.nan_to_num(point.worst[COST] + charges.sum(), nan=np.inf, posinf=np.inf))

    def _is_hopeless(self, state: Progress, softness: float, beat: float) -> bool:
        """Whether even a stage with no softness at all would not hold, or not beat that cost."""
        point, rows = state.point, self.reduced.rows[1:]
        slack = softness * point.spread
        violated = len(self._beyond_mending(state, softness))
        least = point.worst[COST] - slack[COST] - state.multipliers[rows] @ slack[rows]
        return bool(violated or not least * self.reduced.sizes[COST] < beat)

    def _beyond_mending(self, state: Progress, softness: float) -> Indices:
        point, rows = state.point, self.reduced.rows[1:]
        return np.asarray(rows[(point.worst - softness * point.spread)[rows] > BEYOND_MENDING])

    def _margins(self, point: Point, overshoot: Array | float = 0.0) -> Array:
        reserve = PLANNED.aimed * point.found.nonlinearity / self.reduced.sizes
        margins = reserve + TOLERANCES.back_off * point.spread + overshoot
        outputs = output_count(self.setting.model)
        margins[:outputs] += self.lessons.back_offs / self.reduced.sizes[:outputs]
        margins[outputs:] = self.lessons.input_back_offs / self.reduced.sizes[outputs:]
        margins[COST] = 0.0
        return np.asarray(margins)

    def _seed(self) -> int:
        return int(self.setting.rng.integers(np.iinfo(np.int32).max))
