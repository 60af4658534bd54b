"""The search for attacks: corners, space-filling samples, then local search from the worst.

It treats the controller as a black box, and shares no code with the search that made the plan.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hil.campaigns.attack import Attack, Move, Outcome
from hil.campaigns.space_filling import halton, place
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.sets import ConvexSet

BATCH = 12  # fixed, so that the number of cores does not change the search
SEED_SHARE, CORNER_SHARE, SAMPLE_SHARE, AIM_SHARE, SLOPE_SHARE = 0.2, 0.3, 0.15, 0.1, 0.6
LATE_SHARE, BLIND_SHARE = 0.15, 0.25
PROBE_STEP = 0.02

Player = Callable[[Sequence[Attack]], list[list[Outcome]]]


class Adversary:
    """It keeps the worst run for each target: the cost, each constraint, each step's bound."""

    def __init__(self, model: Model, player: Player, seed: int, handicaps: bool) -> None:
        self._model, self._player, self._handicaps = model, player, handicaps
        self._seed, self._rng = seed, np.random.default_rng(seed)
        self._corners, self._starts = model.disturbances.extremes(), model.start.extremes()
        self._outputs = 1 + len(model.constraints)
        self._highest = np.full(self._outputs + model.horizon, -np.inf)
        self._lowest = -self._highest
        self._worst: dict[int, Attack] = {}
        self._played: set[bytes] = set()
        self.runs = 0

    def search(self, runs: int, seeds: Sequence[Attack] = ()) -> None:
        """Play about `runs` attacks, with `seeds` first."""
        centre = Move(self._model.disturbances.centre)
        self._play([Attack(self._model.x0, (centre,) * self._model.horizon)])
        for share, attacks in (
            (SEED_SHARE, iter(seeds)),
            (CORNER_SHARE, self._corner_attacks(int(CORNER_SHARE * runs))),
            (SAMPLE_SHARE, self._samples(int(SAMPLE_SHARE * runs))),
            (AIM_SHARE, self._aimed_attacks()),
        ):
            self._play(itertools.islice(attacks, int(share * runs)))
        self._climb_slopes(self.runs + int(SLOPE_SHARE * (runs - self.runs)))
        # A problem with few choices runs out of new attacks before it runs out of runs.
        for _ in range(runs):
            if self.runs >= runs or not self._play(self._mutant() for _ in range(BATCH)):
                break

    def worst_attacks(self) -> list[Attack]:
        """On the cost first, then on the constraints from the nearest to breaking."""
        attacks = [self._worst[target] for target in self._ranked() if target in self._worst]
        return list({_key(attack): attack for attack in attacks}.values())

    def _play(self, attacks: Iterable[Attack]) -> list[list[Outcome]]:
        fresh = []
        for attack in attacks:
            if attack.probe or _key(attack) not in self._played:
                self._played.add(_key(attack))
                fresh.append(attack)
        results = self._player(fresh)
        self.runs += len(fresh)
        for outcome in itertools.chain.from_iterable(results):
            scores = np.concatenate([outcome.run.outputs, outcome.run.excesses[1:]])
            scores[~np.isfinite(scores)] = np.nan
            for target in np.flatnonzero(scores > self._highest):
                self._worst[int(target)] = outcome.attack
            self._highest = np.fmax(self._highest, scores)
            self._lowest = np.fmin(self._lowest, scores)
        return results

    def _ranked(self) -> list[int]:
        """The cost, then the constraints by their margin as a share of how far they can move."""
        seen = (
            np.flatnonzero(self._highest[1 : self._outputs] > self._lowest[1 : self._outputs]) + 1
        )
        nearness = self._highest[seen] / (self._highest[seen] - self._lowest[seen])
        return [0, *map(int, seen[np.argsort(-nearness, kind="stable")])]

    def _corner_attacks(self, count: int) -> Iterator[Attack]:
        """Every sequence of corners if there is room; otherwise held ones, then random ones."""
        steps = self._model.horizon
        roots = (0.0, 0.999) if self._model.implicit else (0.0,)
        moves = [Move(corner, root) for corner in self._corners for root in roots]
        # The last disturbance is searched in every run.
        if len(self._starts) * len(moves) ** (steps - 1) <= count:
            for start in self._starts:
                for chosen in itertools.product(moves, repeat=steps - 1):
                    yield Attack(start, (*chosen, moves[0]))
            return
        for index in self._rng.permutation(len(moves))[: count // 2]:
            yield Attack(self._pick(self._starts), (moves[index],) * steps)
        while True:
            picks = self._rng.integers(len(moves), size=steps)
            changes = self._rng.uniform(size=steps) < self._rng.uniform(1 / steps, 1)
            held = picks[np.maximum.accumulate(np.where(changes, np.arange(steps), 0))]
            yield self._handicapped(Attack(self._pick(self._starts), tuple(moves[i] for i in held)))

    def _samples(self, count: int) -> Iterator[Attack]:
        """Half of them end in an attack, which tests the bounds of the states in between."""
        model = self._model
        cube = halton(count, model.nw * model.horizon + model.nx, self._seed)
        for index, row in enumerate(cube):
            ws = place(model.disturbances, row[: -model.nx].reshape(model.horizon, model.nw))
            moves = [Move(w, self._rng.uniform()) for w in ws]
            if index % 2:
                k = int(self._rng.integers(model.horizon))
                moves[k:] = [self._bold_move()] * (model.horizon - k)
            yield self._handicapped(Attack(place(model.start, row[-model.nx :]), tuple(moves)))

    def _aimed_attacks(self) -> Iterator[Attack]:
        model = self._model
        axes = np.eye(model.nx + 1, model.nx + self._outputs)
        for aim in (axes[-1], *axes[:-1], *-axes[:-1]):
            move = Move(model.disturbances.centre, aim=aim)
            yield Attack(self._pick(self._starts), (move,) * model.horizon)
        # Each step of these scans W, so long horizons get few.
        for _ in range(200 // model.horizon):
            moves = tuple(self._aimed_move(0) for _ in range(model.horizon))
            yield self._handicapped(Attack(self._pick(self._starts), moves))

    def _climb_slopes(self, until: int) -> None:
        """Measure the outputs' slopes near the worst runs, and go as far up them as W allows.

        Over a long horizon this turns many disturbances at once, which random changes would not.
        """
        model = self._model
        regions = [model.start, *[model.disturbances] * model.horizon]
        axes = [(i, j) for i, region in enumerate(regions) for j in np.flatnonzero(region.wide)]
        visited: set[bytes] = set()
        while axes and self.runs + 2 * len(axes) + BATCH <= until:
            bases = [attack for attack in self.worst_attacks() if _key(attack) not in visited]
            if not bases:
                return
            visited.add(_key(base := bases[0]))
            given = [base.start, *(move.w for move in base.moves)]
            inner = [
                point + 2 * PROBE_STEP * (region.centre - point)
                for region, point in zip(regions, given, strict=True)
            ]
            probes = [inner]
            for i, j in axes:
                moved = regions[i].project(inner[i] + PROBE_STEP * regions[i].axes[:, j])
                probes.append([*inner[:i], moved, *inner[i + 1 :]])
            results = self._play(_through(base, points, probe=True) for points in probes)
            outputs = np.array([outcomes[0].run.outputs for outcomes in results])
            if not np.isfinite(outputs).all():
                return
            units = np.array([_units(regions, points) for points in probes])
            slopes = np.linalg.lstsq(units[1:] - units[0], outputs[1:] - outputs[0], rcond=1e-9)[0]
            ends = np.cumsum([region.dimension for region in regions])[:-1]
            climbs = []
            for target in self._ranked()[: len(axes)]:
                parts = zip(regions, np.split(slopes[:, target], ends), strict=True)
                climbs.append(
                    [region.support(part @ region.inverse_axes) for region, part in parts]
                )
            self._play(_through(base, points) for points in climbs)

    def _mutant(self) -> Attack:
        """The worst attack on one target, changed at a step that can affect that target."""
        model, rng = self._model, self._rng
        ranked, first, last = self._ranked(), 0, model.horizon
        target = 0
        if (draw := rng.uniform()) < 0.3:
            first = int(rng.integers(model.horizon))
            target = self._outputs + first
        elif draw < 0.65 and len(ranked) > 1:
            target = ranked[int(len(ranked) ** rng.uniform())]
            last = max(1, model.constraint_steps[target - 1])
        base = self._worst.get(target) or next(self._samples(1))
        start, moves = base.start, list(base.moves)
        # Every run searches its last disturbance anyway.
        k = int(rng.integers(max(1, min(last, model.horizon - 1))))
        radius = 10 ** rng.uniform(-2.3, 0)
        if len(self._starts) > 1 and rng.uniform() < max(0.2, 1 / model.horizon):
            jump = rng.uniform() < 0.4
            start = self._pick(self._starts) if jump else self._near(model.start, start, radius)
        elif (draw := rng.uniform()) < 0.35:
            moves[k] = Move(self._near(model.disturbances, moves[k].w, radius), moves[k].root)
        elif draw < 0.6:
            moves[k] = self._bold_move(target if target < self._outputs else 0)
        elif draw < 0.7:
            moves[k:last] = [self._bold_move()] * (last - k)
        elif draw < 0.85 or not first:
            moves = [
                Move(self._near(model.disturbances, move.w, radius / 2), move.root, move.aim)
                for move in moves
            ]
        else:
            moves[:first] = [Move(w, rng.uniform()) for w in model.disturbances.sample(rng, first)]
        changed = dataclasses.replace(base, start=start, moves=tuple(moves))
        return self._handicapped(changed) if rng.uniform() < 0.3 else changed

    def _bold_move(self, output: int = 0) -> Move:
        if self._rng.uniform() < 0.5:
            return Move(self._pick(self._corners), self._rng.uniform())
        return self._aimed_move(output)

    def _aimed_move(self, output: int) -> Move:
        """At one state, at a mix of states, at `output`, or at `output` and a mix."""
        nx, rng = self._model.nx, self._rng
        aim = np.zeros(nx + self._outputs)
        if (draw := rng.uniform()) < 0.3:
            aim[rng.integers(nx)] = rng.choice([-1.0, 1.0])
        else:
            aim[:nx] = rng.normal(size=nx) * (1.0 if draw < 0.8 else 1e-3)
            aim[nx + output] = draw > 0.55
        return Move(self._model.disturbances.centre, aim=aim)

    def _handicapped(self, attack: Attack) -> Attack:
        """In flight the solver may be late, and w is inferred. The promises cover both."""
        steps, rng = self._model.horizon, self._rng
        late: Iterable[int] = ()
        if self._handicaps and rng.uniform() < LATE_SHARE:
            late = [k for k in range(int(rng.integers(steps)), steps) if rng.uniform() < 0.7]
        # Where the cost or a constraint reads w itself, the states need not reveal enough.
        blind = rng.uniform() < BLIND_SHARE and not self._model.outputs_read_disturbances
        return dataclasses.replace(attack, late=frozenset(late), blind=bool(blind))

    def _near(self, region: ConvexSet, point: Array, radius: float) -> Array:
        return region.project(point + region.axes @ self._rng.normal(0, radius, region.dimension))

    def _pick(self, points: Array) -> Array:
        return np.asarray(points[self._rng.integers(len(points))])


def _through(base: Attack, points: Sequence[Array], probe: bool = False) -> Attack:
    moves = tuple(Move(w, move.root) for w, move in zip(points[1:], base.moves, strict=True))
    return dataclasses.replace(base, start=points[0], moves=moves, probe=probe)


def _units(regions: Sequence[ConvexSet], points: Sequence[Array]) -> Array:
    return np.concatenate([r.to_unit(point) for r, point in zip(regions, points, strict=True)])


def _key(attack: Attack) -> bytes:
    moves = [np.append(m.w, m.root) if m.aim is None else m.aim for m in attack.moves]
    return np.concatenate([attack.start, *moves, sorted(attack.late), [attack.blind]]).tobytes()
