"""What `fly` and the report say of a flight along a route."""

from collections.abc import Mapping
from typing import Any

from uaro.route.tube import Tube

MOST_TOLD = 3


def achieved_clause(tube: Tube, summary: Mapping[str, Any]) -> str:
    promise = tube.promise
    clause = (
        f"the vehicle came {summary['largest_deviation_m']:.2f} m off its line at most, and "
        f"{summary['largest_height_deviation_m']:.2f} m in height, where the plan promised "
        f"{promise.corridor_m:g} m and {promise.height_corridor_m:g} m"
    )
    if promise.clearance_m is None or (least_m := summary.get("least_clearance_m")) is None:
        return clause
    kept = f"kept {least_m:.2f} m clear of" if least_m >= 0 else f"went {-least_m:.2f} m into"
    return f"{clause}; it {kept} its obstacles and fences, of {promise.clearance_m:g} m promised"


def stretches_sentence(stretches: Any) -> str:
    told = [
        f"from {item['from_m']:.0f} m to {item['to_m']:.0f} m along the route "
        f"({_legs(item)}, {item['from_s']:.1f} s to {item['to_s']:.1f} s)"
        for item in stretches[:MOST_TOLD]
    ]
    more = f", and on {len(stretches) - MOST_TOLD} later stretches" * (len(stretches) > MOST_TOLD)
    return f"There was no guarantee {', and '.join(told)}{more}."


def _legs(stretch: Mapping[str, float]) -> str:
    first, last = stretch["from_leg"], stretch["to_leg"]
    return f"leg {first:.0f}" if first == last else f"legs {first:.0f} to {last:.0f}"
