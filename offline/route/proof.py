"""Proving a route's plan again, from its gains and its nominal inputs alone."""

import dataclasses
import math
import time

import numpy as np

from offline.proving.proof import Proof, Row
from offline.route.enclosure import ROUNDING, Enclosure
from offline.route.margins import Margins, margins
from offline.route.shortfalls import ROWS, values
from uaro.plan import Plan
from uaro.route.tube import Tube


def claimed(plan: Plan) -> Tube:
    """Its route, with the strictest of what its promise, its bound and its parameters say."""
    tube, asked = plan.route, plan.parameters
    assert tube is not None
    promise, limits = tube.promise, tube.limits
    promise = dataclasses.replace(
        promise,
        corridor_m=min(promise.corridor_m, plan.bound, asked.get("corridor") or math.inf),
        height_corridor_m=min(promise.height_corridor_m, asked.get("height_corridor") or math.inf),
        clearance_m=max(promise.clearance_m or 0.0, asked.get("clearance") or 0.0)
        if tube.course.zones
        else None,
        lean_rad=min(promise.lean_rad, limits.lean_rad),
        least_thrust=max(promise.least_thrust, limits.least_thrust),
        most_thrust=min(promise.most_thrust, limits.most_thrust),
    )
    return dataclasses.replace(tube, promise=promise)


def prove_route(plan: Plan) -> Proof:
    """A row's `proved_bound` is in its own terms, negated where its limit is a lower one."""
    began, tube = time.monotonic(), claimed(plan)
    enclosures = Enclosure.fine(tube.level), Enclosure.fine(tube.vertical)
    found = margins(tube.course, tube.inputs, tube.passes, enclosures, 0.0)
    rows = _rows(tube, found)
    obstacles = () if found else ("a loop that is not shown stable",)
    if found and not _is_same_sleeve(tube, found):
        obstacles = ("the monitor's limits, which are not those of this proof",)
    return Proof(
        proved=not obstacles and all(row.proved for row in rows),
        bound=plan.bound,
        proved_bound=rows[0].proved_bound,
        proved_violation=max(0.0, *(row.proved_bound - row.limit for row in rows[1:])),
        counterexample=None,
        counterexample_states=None,
        seconds=time.monotonic() - began,
        tolerance=ROUNDING,
        boxes=sum(math.prod(count - 1 for count in item.counts) for item in enclosures),
        obstacles=obstacles,
        demands=np.empty((0, 3, 2)),
        rows=rows,
    )


def unproved(plan: Plan, proof: Proof) -> str:
    """A clause on the first thing that is not proved."""
    assert plan.route is not None
    for row in proof.rows:
        if not row.proved and math.isfinite(row.proved_bound):
            leg = plan.route.course.leg_name(int(plan.route.legs[row.step]))
            return (
                f"the plan claims a {row.name} of {abs(row.limit):.3g}, and on {leg} the proof "
                f"gives only {abs(row.proved_bound):.3g}"
            )
    return f"the proof does not cover {proof.obstacles[0]}"


def _rows(tube: Tube, found: Margins | None) -> tuple[Row, ...]:
    kinds = [*((name, is_upper) for name, _, is_upper in ROWS), ("final speed", True)]
    reached = [*values(found), np.full(1, found.final_speed_m_s)] if found else None
    rows = []
    for i, limit in enumerate(dataclasses.astuple(tube.promise)):
        name, sign = kinds[i][0], 1 if kinds[i][1] else -1
        if limit is not None:
            signed = np.nan_to_num(sign * reached[i], nan=np.inf) if reached else np.full(1, np.inf)
            worst, step = float(signed.max()), tube.steps - len(signed) + int(signed.argmax()) + 1
            is_kept = worst <= sign * limit + ROUNDING
            rows.append(
                Row(name, step, sign * limit, ROUNDING, is_kept, worst, -math.inf, None, None)
            )
    return tuple(rows)


def _is_same_sleeve(tube: Tube, found: Margins) -> bool:
    pairs = zip(vars(tube.sleeve).values(), vars(found.sleeve).values(), strict=True)
    return all(np.allclose(stored, proved, 0, ROUNDING) for stored, proved in pairs)
