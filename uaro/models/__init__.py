"""The built-in models. A model's fields are its parameters; `problem()` states it."""

from uaro.models.corridor_climb import CorridorClimb
from uaro.models.planar_quadrotor import PlanarQuadrotor

MODELS: dict[str, type[PlanarQuadrotor] | type[CorridorClimb]] = {
    "planar-quadrotor": PlanarQuadrotor,
    "corridor-climb": CorridorClimb,
}

__all__ = ["MODELS", "CorridorClimb", "PlanarQuadrotor"]
