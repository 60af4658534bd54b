"""What a report says beside the guarantee: is the estimate covered, and where did it all end?"""

import math

from firmware_bridge.frames import Plane
from hil.report.evidence import heard_of
from onboard.flight import accuracy, doubts
from onboard.flight.stop import Stop, stop_after
from onboard.flight_log import Flight
from uaro.vehicle import Vehicle


def uncovered(flight: Flight, vehicle: Vehicle) -> str | None:
    """Why not. An older release may have said "covered" against the evidence of its own log."""
    plan, noted = flight.plan, flight.notes.get("estimate_uncovered")
    room, said = accuracy.error_room(plan), flight.summary.get("estimate_covered") is True
    if not said and isinstance(noted, str) and accuracy.is_warning(noted or None):
        return noted
    if heard := heard_of(flight):
        resets_m = doubts.resets_m(plan, heard.evidence, heard.span)
        doubt = doubts.doubt(plan, heard.evidence, heard.span)
        # The flight itself has weighed the figures alone, at its own samples.
        if doubt or any(resets_m.values()):
            figures = [report for report in heard.accuracies if report] or [accuracy.EXACT]
            if accuracy.is_warning(
                found := accuracy.uncovered(vehicle, room, figures, resets_m, doubt)
            ):
                return found
    return None if said else accuracy.uncovered(vehicle, room, [])


def stop_of(flight: Flight) -> Stop | None:
    """None where the flight did not see the vehicle stand still."""
    summary = flight.summary
    if summary.get("outcome") != "completed" or summary.get("largest_after_end_m", 0) is None:
        return None
    if (heard := heard_of(flight)) is None:
        return None
    return stop_after(heard.span.end_s, heard.span.heading_rad, heard.evidence.positions)


def largest_after_end_m(flight: Flight) -> float | None:
    """From the journal; for one that is older, from the telemetry."""
    if (noted := _noted(flight, "largest_after_end_m")) is not None:
        return noted
    stop = stop_of(flight)
    return stop.largest_m if stop else None


def largest_sideways_m(flight: Flight) -> float | None:
    """Across the heading, which a planar plan's states do not show."""
    if (noted := _noted(flight, "largest_sideways_m")) is not None:
        return noted
    if (heard := heard_of(flight)) is None:
        return None
    span, positions = heard.span, list(heard.evidence.positions)
    first = max(
        (p for p in positions if p.time_s <= span.start_s),
        key=lambda p: p.time_s,
        default=positions[0],
    )
    plane = Plane(first.metres, span.heading_rad)
    flown = (item for item in positions if span.start_s <= item.time_s <= span.end_s)
    return max((abs(plane.place(item)[1]) for item in flown), default=None)


def _noted(flight: Flight, key: str) -> float | None:
    noted = flight.summary.get(key)
    return float(noted) if isinstance(noted, int | float) and math.isfinite(noted) else None
