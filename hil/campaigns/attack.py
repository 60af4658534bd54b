"""One attack on the controller: where it starts, and what disturbs it at each step."""

import dataclasses
import weakref
from dataclasses import dataclass

import numpy as np

from hil.campaigns.closed_loop import TOLERANCE, ClosedLoop, Path, Run
from hil.campaigns.reach import Reach
from uaro.arrays import Array

ENDINGS = 4  # constraints that the last disturbance is aimed at, beside the cost


@dataclass(frozen=True)
class Move:
    """The disturbance `w`, or with an `aim` whichever goes furthest along it (see `Reach`)."""

    w: Array
    root: float = 0.0  # from 0 up to 1: which root of implicit dynamics
    aim: Array | None = None


@dataclass(frozen=True)
class Attack:
    start: Array
    moves: tuple[Move, ...]
    late: frozenset[int] = frozenset()
    blind: bool = False
    probe: bool = False  # played exactly as it stands, to measure a slope


@dataclass(frozen=True)
class Outcome:
    """`attack` holds the disturbances that its aims chose."""

    attack: Attack
    run: Run


_reaches: weakref.WeakKeyDictionary[ClosedLoop, Reach] = weakref.WeakKeyDictionary()


def play(loop: ClosedLoop, attack: Attack) -> list[Outcome]:
    """The run of `attack`, and the same run with the worst last disturbances."""
    if loop not in _reaches:
        _reaches[loop] = Reach(loop.plant, loop.plan.trajectories[0])
    game = _Game(loop, _reaches[loop], attack)
    run = loop.run(attack.start, game.disturb, attack.late, attack.blind)
    outcome = Outcome(dataclasses.replace(attack, moves=tuple(game.moves), probe=False), run)
    if attack.probe or not np.isfinite(run.path.xs).all():
        return [outcome]
    return [outcome, *game.endings(outcome)]


class _Game:
    def __init__(self, loop: ClosedLoop, reach: Reach, attack: Attack) -> None:
        self._plant, self._model, self._reach = loop.plant, loop.plan.model, reach
        self._decided = np.array([self._model.horizon, *self._model.constraint_steps])
        # Looking at all of W is cheap beside a solve, and dear beside the policy alone.
        self._watchful = loop.solver and not attack.probe
        self.moves = list(attack.moves)

    def disturb(self, k: int, path: Path) -> tuple[Array, Array]:
        move = self.moves[k]
        aim = self._opening(k, path) if self._watchful else None
        aim = move.aim if aim is None else aim
        found = None if aim is None else self._reach.furthest(k, path, aim[None])
        if found is None:
            return move.w, self._plant.step(k, path.xs[k], path.us[k], move.w, move.root)
        self.moves[k] = self._settled(k, path, found.ws[0], found.xs[0], aim)
        return found.ws[0], found.xs[0]

    def endings(self, outcome: Outcome) -> list[Outcome]:
        """No decision follows the last disturbance, so it can be changed without a new run."""
        k, path = self._model.horizon - 1, outcome.run.path
        last = np.flatnonzero(self._decided == k + 1)[1:]
        if len(last) > ENDINGS:
            highest = self._reach.scan(k, path)[1].outputs[:, last].max(axis=0, initial=-np.inf)
            last = last[np.argsort(-np.nan_to_num(highest, nan=np.inf))[:ENDINGS]]
        found = self._reach.furthest(k, path, np.array([self._aim(i) for i in (0, *last)]))
        if found is None:
            return []
        results = []
        for row in np.unique(np.hstack([found.ws, found.xs]), axis=0, return_index=True)[1]:
            w, x = found.ws[row], found.xs[row]
            moves = (*outcome.attack.moves[:k], self._settled(k, path, w, x, None))
            ended = Path(np.vstack([path.xs[:-1], x]), path.us, np.vstack([path.ws[:-1], w]))
            run = dataclasses.replace(outcome.run, path=ended, outputs=found.outputs[row])
            results.append(Outcome(dataclasses.replace(outcome.attack, moves=moves), run))
        return results

    def _opening(self, k: int, path: Path) -> Array | None:
        """The aim at a constraint that this very step can break, if there is one."""
        due = np.flatnonzero(self._decided == k + 1)
        if k == self._model.horizon - 1 or not len(due):
            return None
        highest = self._reach.scan(k, path)[1].outputs[:, due].max(axis=0, initial=-np.inf)
        return None if highest.max() <= TOLERANCE else self._aim(int(due[highest.argmax()]))

    def _aim(self, output: int) -> Array:
        aim = np.zeros(self._model.nx + len(self._decided))
        aim[self._model.nx + output] = 1.0
        return aim

    def _settled(self, k: int, path: Path, w: Array, x_next: Array, aim: Array | None) -> Move:
        if self._model.implicit:
            roots = self._plant.successors(k, path.xs[k], path.us[k], w[None])[1]
            distances = np.linalg.norm(roots - x_next, axis=1)
            return Move(w, (distances.argmin() + 0.5) / len(roots) if len(roots) else 0.0, aim)
        # A corner stays where it is when the state moves, and is far cheaper to play again.
        return Move(w, 0.0, None if self._reach.on_corners(w) else aim)
