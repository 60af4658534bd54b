"""What `uaro plan` says of a route."""

import numpy as np

from uaro.route.axis import V
from uaro.route.tube import Tube

MOST_NOTES = 8


def facts(tube: Tube) -> dict[str, object]:
    promise = tube.promise
    return {
        "length_m": tube.course.length_m,
        "duration_s": round(tube.steps * tube.step_s, 6),
        "step_s": tube.step_s,
        "steps": tube.steps,
        "waypoints": tube.course.places,
        "corridor_m": promise.corridor_m,
        "height_corridor_m": promise.height_corridor_m,
        "clearance_m": promise.clearance_m,
        "lean_rad": promise.lean_rad,
        "final_speed_m_s": promise.final_speed_m_s,
        "notes": _notes(tube),
    }


def lines(tube: Tube, seconds: float) -> list[str]:
    course, promise, limits = tube.course, tube.promise, tube.limits
    fastest = np.linalg.norm(tube.states[:, V], axis=1).max()
    asked = max(item.speed_m_s or 0.0 for item in course.waypoints[1:])
    rows = {
        "Route": f"{course.length_m:,.0f} m and {len(course.waypoints):,} waypoints, flown in "
        f"{tube.steps * tube.step_s:,.1f} s at up to {fastest:.1f} m/s"
        + f" ({asked:g} was asked)"
        * bool(fastest < 0.95 * asked),
        "Corridor": f"{promise.corridor_m:g} m from the line between the waypoints, and "
        f"{promise.height_corridor_m:g} m in height",
        "Clearance": promise.clearance_m is not None
        and f"at least {promise.clearance_m:g} m from each obstacle and fence",
        "Lean": f"at most {promise.lean_rad:g} rad, of {limits.lean_rad:g} allowed",
        "Items": (count := sum(len(item.actions) for item in course.waypoints))
        and f"{count:,} for a camera or a gimbal, sent as their places are passed",
        "Proof": f"all of this is proved, for any air and vehicle in the sets; {seconds:.1f} s",
    }
    notes = _notes(tube)
    more = [f"{len(notes) - MOST_NOTES:,} more notes are in --json."] * (len(notes) > MOST_NOTES)
    told = [f"{'Note':<13}{note[0].upper()}{note[1:]}" for note in (*notes[:MOST_NOTES], *more)]
    return [f"{name:<13}{text}" for name, text in rows.items() if text] + told


def _notes(tube: Tube) -> list[str]:
    lowest_m = tube.course.places[:, 2].min() - tube.promise.height_corridor_m
    low = (
        f"the corridor reaches {-lowest_m:.2f} m below home. The plan knows nothing of the ground."
    )
    return [low] * bool(lowest_m < 0) + list(tube.course.notes)
