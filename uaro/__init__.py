"""The vocabulary: problems, sets, plans and errors."""

from uaro.errors import BadInput, Error, Infeasible, LimitReached, Unavailable
from uaro.modelling.dynamics import Implicit, discretise
from uaro.modelling.tables import table
from uaro.models.multirotor import Multirotor
from uaro.models.route import Route
from uaro.plan import Plan
from uaro.problem import Problem
from uaro.sets import Box, Ellipsoid, Polytope
from uaro.vehicle import Signal, Vehicle
from uaro.version import VERSION

__version__ = VERSION

__all__ = [
    "BadInput",
    "Box",
    "Ellipsoid",
    "Error",
    "Implicit",
    "Infeasible",
    "LimitReached",
    "Multirotor",
    "Plan",
    "Polytope",
    "Problem",
    "Route",
    "Signal",
    "Unavailable",
    "Vehicle",
    "discretise",
    "table",
]
