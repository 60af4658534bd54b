"""Whether a plan's noise and bias cover the error that the autopilot admits to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from firmware_bridge.estimate import Accuracy
from uaro.plan import Plan
from uaro.rounding import told_apart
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
EXACT = Accuracy(0.0, None, None, None)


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
    exact = [0.0] * model.ny
    return ErrorRoom(
        *(
            exact if s is None else ((s.upper - s.lower) / 2).tolist()
            for s in (model.noise, model.bias)
        )
    )


def widths(vehicle: Vehicle, room: ErrorRoom | None) -> Sequence[float]:
    """How far each state's estimate may be off. A plan with no room has only its tolerance."""
    if room is None:
        return vehicle.tolerance
    # A position's error is zero at the start, so its bias is no larger than that first noise.
    return [
        noise + (min(bias, noise) if signal.name in POSITIONS else bias)
        for signal, noise, bias in zip(vehicle.states, room.noise, room.bias, strict=True)
    ]


def uncovered(
    vehicle: Vehicle,
    room: ErrorRoom | None,
    reports: Sequence[Accuracy | None],
    resets_m: Mapping[str, float] | None = None,
    doubt: str | None = None,
) -> str | None:
    """Why the bound is not known to be about the true state, or None if it is.

    `resets_m` and `doubt` are what the module `doubts` found.
    """
    figures = [report for report in reports if report is not None]
    source = "its tolerance is" if room is None else "the plan's noise and bias cover"
    worse = doubt or _shortfall(vehicle, widths(vehicle, room), source, figures, resets_m or {})
    if room is None:
        return f"{NO_ROOM}: {worse}" if worse else NO_ROOM
    return worse or (None if figures and len(figures) == len(reports) else NO_FIGURES)


def is_warning(cause: str | None) -> bool:
    """Whether `cause` is about this vehicle, and not true of the plan wherever it flies."""
    return cause not in (None, NO_ROOM)


def _shortfall(
    vehicle: Vehicle,
    widths: Sequence[float],
    source: str,
    figures: Sequence[Accuracy],
    resets_m: Mapping[str, float],
) -> str | None:
    """A clause on the state whose reported error passes its width by the largest factor."""
    short = []
    for signal, width in zip(vehicle.states, widths, strict=True):
        error = max((_errors(figure).get(signal.name, 0.0) for figure in figures), default=0.0)
        error += resets_m.get(signal.name, 0.0)
        if error > (allowed := width / abs(signal.scale)):
            short.append((allowed / error, signal.name, error, allowed))
    if not short:
        return None
    _, name, error, allowed = min(short)
    unit = STATE_SIGNALS[name]
    why = "by the autopilot's own figures"
    if reset_m := resets_m.get(name):
        why = f"after the estimator's reset of {reset_m:.2f} m"
    off, most = told_apart(error, allowed, 3, "g")
    return f"{why}, the estimate of {name} may be off by {off} {unit}, and {source} {most} {unit}"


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
