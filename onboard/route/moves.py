"""The onboard problem of a route: a move δ of the nominal path, for what is left of the leg.

While the guarantee holds, δ leans against the error that is foreseen. It stays in the box that the
proof left room for, and is zero at the leg's end, so the rest of the route stays proved. Once the
guarantee is void, δ is free, and is the least that keeps the foreseen path off the obstacles.
"""

from dataclasses import dataclass

import numpy as np

from onboard.route.law import Law
from onboard.route.leg_solver import STEPS, WALLS, Question
from uaro.arrays import Array
from uaro.route.axis import P, S, U
from uaro.route.geometry import Hazards
from uaro.route.limits import GRAVITY
from uaro.route.tube import Tube

CLOSING_STEPS = 3  # which bring δ back to zero in just one way
# Of position, speed, thrust and input, each in units of its box. A move is stated in those units.
WEIGHTS, END_WEIGHT = (1.0, 0.05, 0.05, 0.2), 1e6
FREE_WEIGHTS = (1.0, 1.0, 0.1, 0.3)  # in metres and seconds
BOX_SHARE = 0.95  # The rest is for the solver's tolerance, and for closing the leg.
FURTHEST_TARGET = 10.0  # boxes
FAR_M = 1e3
NEAR_M, MOST_NEAR = 15.0, 8  # the zones that a free move looks at
SHARES = (1.0, 0.5)  # of the way to acados' answer, as they are tried


@dataclass(frozen=True, eq=False)
class Outlook:
    """At step k: δ, and the errors of the position and of the input that are foreseen."""

    k: int
    move: Array
    places: Array
    inputs: Array


class Moves:
    def __init__(self, tube: Tube, law: Law) -> None:
        self._tube, self._hazards = tube, Hazards(tube.course.zones)
        self._model = np.moveaxis(law.steps[:S, [*range(S), U]][..., 1:], -1, 0)
        self._boxes = np.array([tube.level.move, tube.level.move, tube.vertical.move]).T
        self._square = self._boxes * BOX_SHARE / np.sqrt([2, 2, 1])
        self._unit_m = self._boxes[P]
        # δ at each step is linear in its start and in the inputs before it.
        response = np.eye(S, S + STEPS)[..., None].repeat(3, axis=2)
        responses = []
        for k in range(STEPS):
            response = np.einsum("ijd,jcd->icd", law.steps[:S, :S], response)
            response[:, S + k] += law.steps[:S, U]
            responses.append(response)
        self._responses = np.array(responses)
        # For each length, the least change of the inputs that moves δ's end by a given amount.
        self._closing = [
            np.moveaxis(np.linalg.pinv(np.moveaxis(end[:, S : S + k + 1], -1, 0)), 0, -1)
            for k, end in enumerate(responses)
        ]

    def steps_left(self, k: int) -> int:
        """Of the present leg. Legs are counted from the route's end, so the first may be short."""
        return (self._tube.steps - k - 1) % STEPS + 1

    def within_proof(self, seen: Outlook) -> Question:
        steps, unit_m = self.steps_left(seen.k), self._unit_m
        box = self._square / unit_m
        weights = np.array(WEIGHTS)[:, None] / box**2
        targets = np.clip(-seen.places[:steps] / unit_m, -FURTHEST_TARGET, FURTHEST_TARGET)
        most = np.tile(box[-1], (steps, 1))
        parts = weights, END_WEIGHT / box[:S] ** 2, box[:S], targets, -most, most, _no_walls(steps)
        return Question(self._model, seen.move / unit_m, *parts)

    def adopted(self, move: Array, answer: Array, held: Array) -> Array | None:
        """acados' δu, closed exactly, if it keeps every box. `held` is the one in hand."""
        inputs = answer * self._unit_m
        inputs -= (self._closing[len(inputs) - 1] * self._path(move, inputs)[-1]).sum(axis=1)
        for share in SHARES:
            tried = held + share * (inputs - held)
            squares = np.concatenate([self._path(move, tried), tried[:, None]], axis=1) ** 2
            if ((squares / self._boxes**2) @ [[1, 0], [1, 0], [0, 1]]).max() <= 1:
                return np.asarray(tried)
        return None

    def free(self, seen: Outlook, held: Array) -> Question:
        tube, limits = self._tube, self._tube.limits
        ahead = np.minimum(np.arange(seen.k, seen.k + STEPS), tube.steps)
        places = tube.places[ahead] + seen.places
        inputs = tube.inputs[np.minimum(ahead, tube.steps - 1)] + seen.inputs
        room = limits.level_room(GRAVITY)
        least = np.array([-room, -room, limits.least_thrust - GRAVITY]) - inputs
        most = np.array([room, room, limits.most_thrust - GRAVITY]) - inputs
        weights = np.tile(np.array(FREE_WEIGHTS)[:, None], 3)
        walls = _no_walls(STEPS)
        if self._hazards.zones:
            self._fill(
                walls, places, np.vstack([seen.move[P], self._path(seen.move, held)[:-1, P]])
            )
        far, targets = np.full((S, 3), FAR_M), np.zeros((STEPS, 3))
        return Question(
            self._model, seen.move, weights, weights[:S], far, targets, least, most, walls
        )

    def _fill(self, walls: Array, places: Array, moves: Array) -> None:
        """Each wall is tangent to a zone's margin, where the path in hand comes nearest."""
        near = self._hazards.near(places[0] + moves[0], NEAR_M, MOST_NEAR)
        if not near.zones:
            return
        about = places + moves
        found_m, normals = near.clearances(about)
        for zone in np.flatnonzero((found_m < 0).any(axis=0)):
            # A path that is foreseen to go through a zone stays on the side where it entered.
            entry = max(int((found_m[:, zone] < 0).argmax()) - 1, 0)
            normals[entry:, zone] = normal = normals[entry, zone]
            found_m[entry:, zone] = found_m[entry, zone] + (about[entry:] - about[entry]) @ normal
        steps, nearest = np.arange(STEPS)[:, None], found_m.argsort(axis=1)[:, :WALLS]
        normals, found_m = normals[steps, nearest], found_m[steps, nearest]
        wanted_m = (self._tube.promise.clearance_m or 0.0) - found_m
        walls[1:, : len(nearest.T), :3] = normals[1:]
        walls[1:, : len(nearest.T), 3] = (wanted_m + (normals * moves[:, None]).sum(axis=2))[1:]

    def _path(self, move: Array, inputs: Array) -> Array:
        """δ after each of the steps."""
        steps = len(inputs)
        responses = self._responses[:steps, :, : S + steps]
        return np.asarray((responses * np.concatenate([move, inputs])).sum(axis=2))


def _no_walls(steps: int) -> Array:
    walls = np.zeros((steps, WALLS, 4))
    walls[..., 3] = -1.0
    return walls
