"""A tube of any length, at a cost that grows only with that length.

Its gains are steady. The prover encloses the loop in one pass, each limit is tightened by what it
finds, and the nominal path is solved again: zero-order robust optimisation (Zanelli, Frey, Messerer
and Diehl, 2021). No search takes part, so a plan from here is always proved.
"""

import dataclasses
import functools

import numpy as np

from offline import refusal
from offline.initial.first_policy import deviations
from offline.initial.optimistic import Relaxed
from offline.setting import Setting
from offline.steady.observer import Designer
from offline.steady.scenarios import worst_paths
from offline.tree.relaxation import Relaxation
from uaro import interrupts
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.modelling.room import Room
from uaro.plan import Plan
from uaro.policy import Policy
from uaro.proof.description import GENERATORS, Description
from uaro.proof.prover import Claim, Prover, Status
from uaro.scenario_tree import Branching
from uaro.tolerances import TOLERANCES
from uaro.worst_case.rows import COST, output_count

MARGINS = (1.05, 1.2, 1.5)  # on the linear model's excursions, for each design in turn
ROUNDS = 6
CELL_ROOM = 0.02  # of an excursion: with this much to spare, a proof needs few cells
WORK_PER_STEP = 3e8  # of one proof, in the prover's operations
MOST_CORNERS = 16


def long_tube(setting: Setting, relaxed: Relaxed, room: Room | None) -> Plan:
    """`setting` is that of the lifted model, with no observer."""
    nominal = Relaxation(setting.evaluator, relaxed.nominal.ws, shared_inputs=False)
    nearest = np.full(output_count(relaxed.stated), np.inf)
    for margin in MARGINS:
        steady = Designer(setting, relaxed, margin).best()
        tube = _Tube(setting, relaxed, steady.model, steady.feedback, room)
        bounds = tube.tighten(nominal)
        if np.isfinite(bounds[COST]) and (bounds <= tube.limits)[1:].all():
            return tube.plan(float(bounds[COST]))
        nearest = min(nearest, bounds, key=lambda own: (own / tube.scales)[1:].max(initial=0.0))
    raise refusal.of_enclosure(relaxed.stated, nearest, relaxed.scaling.output_scales)


class _Tube:
    def __init__(
        self, setting: Setting, relaxed: Relaxed, flown: Model, feedback: Array, room: Room | None
    ) -> None:
        self._setting, self._relaxed, self._flown, self._room = setting, relaxed, flown, room
        self._evaluator = setting.evaluator.for_model(flown.with_room(room))
        self._gains = np.tile(feedback, (flown.horizon, 1, 1))
        self.scales = relaxed.scaling.output_scales
        self.limits = TOLERANCES.audit * np.minimum(self.scales, 1.0)
        self._policy = self._about(relaxed.nominal)

    def tighten(self, nominal: Relaxation) -> Array:
        """The bounds proved for the outputs, once they hold or the rounds are over."""
        setting, path, model = self._setting, self._relaxed.nominal, self._flown
        doubts = np.zeros(len(self.limits))  # what the cells added to the corners
        for round_ in range(1, ROUNDS + 1):
            setting.progress(f"tightening the limits, round {round_}")
            self._policy = self._about(path)
            lifted = self._policy.lifted(self._evaluator.model.layout)
            prover = Prover(Description(self._evaluator.model, lifted, 1, GENERATORS))
            bounds, demands = self._at_corners(prover)
            values = setting.evaluator.outputs(path.xs, path.us, path.ws)[0]
            spare = CELL_ROOM * (bounds - values) * bool(model.lifted.layout.constants)
            if not np.isfinite(bounds).all():
                break
            # A clipped input widens the enclosure, so a first round takes the path off its limits.
            settled = round_ > 1 or not model.inputs.excess(demands.swapaxes(1, 2)).any()
            if settled and (bounds + doubts <= self.limits)[1:].all():
                setting.progress("proving")
                proved = self._proved(prover, np.r_[(bounds + spare)[COST], self.limits[1:]])
                if (proved <= self.limits)[1:].all():
                    return proved
                doubts = np.where(proved > self.limits, proved - bounds, doubts)
                bounds = np.where(proved > self.limits, proved, bounds)
            back_offs = bounds - values + np.maximum(spare, doubts)
            reach = (1 + CELL_ROOM) * (demands - path.us[0, :, :, None])
            limits = np.c_[model.inputs.lower, model.inputs.upper] - reach
            solved = nominal.solve(
                path, self._relaxed.scaling, setting.clock.deadline, tightened=(back_offs, limits)
            )
            setting.clock.check()
            if not np.isfinite(solved.cost):
                break
            path = solved.paths
        return np.asarray(np.r_[np.inf, bounds[1:]])

    def _about(self, path: Paths) -> Policy:
        """The policy that flies `path` if nothing disturbs it."""
        model, own = self._evaluator.model, self._flown
        xs = np.tile(model.x0, (model.horizon + 1, 1))
        for k in range(model.horizon):
            xs[k + 1] = self._evaluator.step(k, xs[[k]], path.us[:, k], path.ws[:, k], xs[[k]])
            xs[k + 1, : path.xs.shape[2]] = path.xs[0, k + 1]
        unbranched = Branching(np.zeros((0, 2 * own.nx + own.nu + own.nw)), ())
        nodes, reference = tuple(path.us[0, :, None]), xs[:-1] @ model.layout.readout.T
        return Policy((unbranched,) * (own.horizon - 1), 0, nodes, self._gains, reference)

    def _claim(self, limits: Array, constants: Array | None = None) -> Claim:
        nodes = np.concatenate(self._policy.nodes)
        return Claim(limits, 0, nodes, scales=self.scales, constants=constants)

    def _at_corners(self, prover: Prover) -> tuple[Array, Array]:
        """The bounds of the outputs, and the inputs' least and most, at some of the constants."""
        region, reports = self._flown.constants, []
        corners = np.zeros((1, 0)) if region is None else region.extremes()
        for corner in np.random.default_rng(0).permutation(corners)[:MOST_CORNERS]:
            self._setting.clock.check()
            prover.begin(self._claim(np.full(len(self.limits), -np.inf), np.c_[corner, corner]))
            interrupts.interruptible(prover.run)
            reports.append(prover.report())
        demands = np.array([report.demands for report in reports])
        ends = np.stack([demands[..., 0].min(axis=0), demands[..., 1].max(axis=0)], axis=-1)
        return np.max([report.bounds for report in reports], axis=0), ends

    def _proved(self, prover: Prover, limits: Array) -> Array:
        prover.begin(self._claim(limits))
        share = WORK_PER_STEP * self._flown.horizon / ROUNDS**2
        for _ in range(ROUNDS**2):
            self._setting.clock.check()
            if interrupts.interruptible(functools.partial(prover.run, 0, share)) != Status.PAUSED:
                break
        return prover.report().bounds

    def plan(self, bound: float) -> Plan:
        """The proof was about sets with room, so it holds for the stated ones."""
        own, relaxed = self._flown, self._relaxed
        stated = self._evaluator.with_sets_of(own.lifted)
        paths = worst_paths(stated, self._policy.lifted(own.lifted.layout), self.scales)
        known = Paths(paths.xs[..., : self._setting.model.nx], paths.us, paths.ws)
        optimistic = relaxed.optimistic_bound
        plan = Plan(
            model=own.lifted,
            policy=self._policy.lifted(own.lifted.layout),
            method="uaro" if self._setting.corrects else "ro",
            bound=bound + TOLERANCES.back_off * float(self.scales[COST]),
            scenarios=paths.ws,
            trajectories=paths.xs,
            resolution=relaxed.resolution,
            output_scales=self.scales,
            state_sizes=deviations(self._setting, relaxed, known),
            optimistic_bound=optimistic if optimistic is not None and optimistic < bound else None,
            room=self._room,
        )
        plan = dataclasses.replace(plan.lowered(own), policy=self._policy)
        return dataclasses.replace(plan, proved_claim=plan.claim)
