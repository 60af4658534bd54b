"""Whether a plan's noise and bias cover the error that the autopilot admits to."""

from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.estimate import Accuracy
from uaro.plan import Plan
from uaro.vehicle import STATE_SIGNALS, Vehicle

# Positions count from the start, so only their drift matters, and most of their error is older.
POSITIONS = ("forward", "right", "height")
POSITION_DEVIATIONS = 1.0
SPEED_DEVIATIONS = 3.0
NO_ROOM = (
    "the plan has no noise or bias, so its bound covers neither its tolerance nor the estimate's "
    "error"
)
NO_FIGURES = "the autopilot does not report its accuracy, so the plan's noise and bias may be short"


@dataclass(frozen=True)
class ErrorRoom:
    """Half-widths of the measurement's error, for each state and in the problem's units."""

    noise: Sequence[float]
    bias: Sequence[float]


def error_room(plan: Plan) -> ErrorRoom | None:
    """None for a plan that takes the state to be measured exactly."""
    model = plan.model
    if model.noise is None and model.bias is None:
        return None
    exact = [0.0] * model.nx
    return ErrorRoom(
        *(
            exact if s is None else ((s.upper - s.lower) / 2).tolist()
            for s in (model.noise, model.bias)
        )
    )


def uncovered(
    vehicle: Vehicle, room: ErrorRoom | None, reports: Sequence[Accuracy | None]
) -> str | None:
    """Why the bound is not known to be about the true state, or None if it is."""
    figures = [report for report in reports if report is not None]
    if room is None:
        worse = _shortfall(vehicle, vehicle.tolerance, "its tolerance is", figures)
        return f"{NO_ROOM}: {worse}" if worse else NO_ROOM
    # A position's error is zero at the start, so its bias is no larger than that first noise.
    widths = [
        noise + (min(bias, noise) if signal.name in POSITIONS else bias)
        for signal, noise, bias in zip(vehicle.states, room.noise, room.bias, strict=True)
    ]
    if worse := _shortfall(vehicle, widths, "the plan's noise and bias cover", figures):
        return worse
    return None if figures and len(figures) == len(reports) else NO_FIGURES


def is_warning(cause: str | None) -> bool:
    """Whether `cause` is about this vehicle, and not true of the plan wherever it flies."""
    return cause not in (None, NO_ROOM)


def _shortfall(
    vehicle: Vehicle, widths: Sequence[float], source: str, figures: Sequence[Accuracy]
) -> str | None:
    """A clause on the state whose reported error passes its width by the largest factor."""
    short = []
    for signal, width in zip(vehicle.states, widths, strict=True):
        error = max((_errors(figure).get(signal.name, 0.0) for figure in figures), default=0.0)
        if error > (allowed := width / abs(signal.scale)):
            short.append((allowed / error, signal.name, error, allowed))
    if not short:
        return None
    _, name, error, allowed = min(short)
    unit = STATE_SIGNALS[name]
    return (
        f"by the autopilot's own figures, the estimate of {name} may be off by {error:.3g} {unit}, "
        f"and {source} {allowed:.3g} {unit}"
    )


def _errors(accuracy: Accuracy) -> dict[str, float]:
    """How far each signal may be off, where the autopilot says."""
    rows = (
        (("forward", "right"), POSITION_DEVIATIONS, accuracy.level_m),
        (("height",), POSITION_DEVIATIONS, accuracy.height_m),
        (("forward_speed", "right_speed"), SPEED_DEVIATIONS, accuracy.level_m_s),
        (("climb_rate",), SPEED_DEVIATIONS, accuracy.climb_m_s),
    )
    return {
        name: count * deviation
        for names, count, deviation in rows
        for name in names
        if deviation is not None
    }
