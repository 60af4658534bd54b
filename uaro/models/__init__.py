"""The built-in models. A model's fields are its parameters; `problem()` states it."""

from uaro.models.corridor_climb import CorridorClimb
from uaro.models.gate_dash import GateDash
from uaro.models.planar_quadrotor import PlanarQuadrotor
from uaro.models.route import Route
from uaro.models.shaft_climb import ShaftClimb

MODELS: dict[str, type[PlanarQuadrotor | CorridorClimb | ShaftClimb | GateDash | Route]] = {
    "planar-quadrotor": PlanarQuadrotor,
    "corridor-climb": CorridorClimb,
    "shaft-climb": ShaftClimb,
    "gate-dash": GateDash,
    "route": Route,
}

__all__ = ["MODELS", "CorridorClimb", "GateDash", "PlanarQuadrotor", "Route", "ShaftClimb"]
