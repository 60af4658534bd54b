"""What a model's states, inputs and cost mean to people, in every message, page and picture."""

from uaro.modelling.model import Model
from uaro.vehicle import UNITS, Signal

LONGEST_NAME = 40  # that fits over a panel


def state_label(model: Model, index: int) -> str:
    """A height says what it counts from."""
    signal = model.vehicle.signal(index) if model.vehicle else None
    from_start = signal is not None and signal.name == "height" and not model.x0[index]
    return _label(model.state_names[index], signal, " above the start" * from_start)


def input_label(model: Model, index: int) -> str:
    return _label(model.input_names[index], model.vehicle.inputs[index] if model.vehicle else None)


def _label(name: str, signal: Signal | None, origin: str = "") -> str:
    name = name[:LONGEST_NAME]
    if signal is None or not _is_plain(signal):
        return name
    meaning = f"{signal.name.replace('_', ' ')}{origin} ({UNITS[signal.name]})"
    return meaning if name.startswith(signal.name) else f"{name}: {meaning}"


def start_height_m(model: Model) -> float:
    if model.vehicle and (index := model.vehicle.state_index("height")) is not None:
        return model.vehicle.states[index].to_vehicle(model.x0[index])
    return 0.0


def height_origin(model: Model) -> str:
    """What a vehicle's heights count from, to follow one."""
    start_m = start_height_m(model)
    return f" from a start at {start_m:g} m" if start_m else " above its start"


def cost_is_depth(model: Model) -> bool:
    """Whether the cost is just the final height, negated, so that a bound reads as a height."""
    operations = model.outputs.operations
    cost = operations[model.outputs.results[0]]
    return cost[0] == "neg" and any(
        tuple(operations[cost[1]]) == ("input", 0, model.horizon * model.nx + index)
        for index, signal in enumerate(model.vehicle.states if model.vehicle else ())
        if signal.name == "height" and _is_plain(signal)
    )


def _is_plain(signal: Signal) -> bool:
    return (signal.scale, signal.offset) == (1.0, 0.0)
