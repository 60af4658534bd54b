"""A route's policy, and the sets that are proved about it. On each axis:

    z ← z + L (y − C z)        u = ū + δu + K (z − x̄ − δ)        z⁺ = A z + B u

x̄ and ū are the plan's nominal path. δ is the onboard solver's move of that path, which follows the
same nominal model and stays inside a box that the proof left room for.
"""

import functools
import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array, Indices, finite_array
from uaro.route.axis import Axis, P
from uaro.route.course import MOST_STEPS, Course
from uaro.route.limits import Limits

LEVEL, UP = slice(0, 2), slice(2, 3)


@dataclass(frozen=True)
class Loop:
    """One axis under its steady gains."""

    axis: Axis
    feedback: tuple[float, ...]  # K, by state
    correction: tuple[tuple[float, ...], ...]  # L, by state, for the position and the speed
    move: tuple[float, ...]  # the most of δ's position, speed and thrust, and of δu
    # How far the first measured position and speed may be from a hover at the first waypoint, and
    # the first wind and thrust from those of a hover in the wind that the controller was told.
    start: tuple[float, ...]
    told_wind: float = 0.0  # the most that it may be told

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Loop":
        fields: dict[str, Any] = {
            key: tuple(map(float, v)) if isinstance(v, list) else float(v)
            for key, v in data["axis"].items()
        }
        rows = finite_array(data["correction"], "gains").reshape(4, 2).tolist()
        feedback, move, start = (
            tuple(finite_array(data[name], name).reshape(4).tolist())
            for name in ("feedback", "move", "start")
        )
        return cls(
            Axis(**fields), feedback, tuple(map(tuple, rows)), move, start, float(data["told_wind"])
        )


@dataclass(frozen=True)
class Promise:
    """Of the true path, between the samples too. The clearance is None with nothing to clear."""

    corridor_m: float
    height_corridor_m: float
    clearance_m: float | None
    lean_rad: float
    least_thrust: float  # m/s²
    most_thrust: float
    final_speed_m_s: float


@dataclass(frozen=True, eq=False)
class Sleeve:
    """Where the measured position is at each sample: within `radius_m`, level, of a box about the
    nominal one. The box lies along the present leg, across it and upward."""

    boxes: Array  # by sample, side and direction
    radius_m: float
    final_speed_m_s: float  # as measured


@dataclass(frozen=True, eq=False)
class Tube:
    course: Course
    limits: Limits
    level: Loop
    vertical: Loop
    inputs: Array  # ū, by step: north, east and up
    passes: Indices  # for each waypoint, the last sample before it is left behind
    sleeve: Sleeve
    promise: Promise
    memory_steps: int  # after which little is left of a gust's effect

    @property
    def steps(self) -> int:
        return len(self.inputs)

    @property
    def step_s(self) -> float:
        return self.level.axis.step_s

    @property
    def loops(self) -> tuple[tuple[Loop, slice], ...]:
        """Each with the directions that it flies."""
        return (self.level, LEVEL), (self.vertical, UP)

    @functools.cached_property
    def states(self) -> Array:
        """x̄, by sample, state and direction."""
        return nominal_states(self.course, self.level, self.vertical, self.inputs)

    @property
    def places(self) -> Array:
        return self.states[:, P]

    @functools.cached_property
    def legs(self) -> Indices:
        return legs_of(self.passes, self.steps)

    @functools.cached_property
    def along_m(self) -> Array:
        """How far along the route each sample is, level."""
        course, legs = self.course, self.legs
        gone_m = np.hypot(*(self.places - course.places[legs])[:, :2].T)
        return np.asarray(
            np.minimum(course.distances_m[legs] + gone_m, course.distances_m[legs + 1])
        )

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(
            json.dumps(_as_floats(self.to_json()), sort_keys=True).encode()
        ).hexdigest()

    def to_json(self) -> dict[str, Any]:
        parts = {
            name: asdict(getattr(self, name)) for name in ("limits", "level", "vertical", "promise")
        }
        return parts | {
            "course": self.course.to_json(),
            "inputs": self.inputs.tolist(),
            "passes": self.passes.tolist(),
            "memory_steps": self.memory_steps,
            "sleeve": vars(self.sleeve) | {"boxes": self.sleeve.boxes.tolist()},
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Tube":
        """ValueError unless its parts fit each other."""
        course, inputs = Course.from_json(data["course"]), finite_array(data["inputs"], "inputs")
        passes = np.array(data["passes"], np.intp).reshape(len(course.waypoints))
        steps = len(inputs)
        if not 0 < steps <= MOST_STEPS or (np.diff(passes, prepend=0, append=steps) < 0).any():
            raise ValueError("its waypoints do not match its steps")
        boxes = finite_array(data["sleeve"]["boxes"], "boxes").reshape(steps + 1, 2, 3)
        return cls(
            course,
            Limits(**data["limits"]),
            Loop.from_json(data["level"]),
            Loop.from_json(data["vertical"]),
            inputs.reshape(steps, 3),
            passes,
            Sleeve(**data["sleeve"] | {"boxes": boxes}),
            Promise(**data["promise"]),
            int(data["memory_steps"]),
        )


def nominal_states(course: Course, level: Loop, vertical: Loop, inputs: Array) -> Array:
    parts = (level, LEVEL), (vertical, UP)
    flown = [loop.axis.flown(course.places[0, own], inputs[:, own]) for loop, own in parts]
    return np.concatenate(flown, axis=2)


def legs_of(passes: Indices, steps: int) -> Indices:
    """The leg of each sample."""
    return np.asarray(np.searchsorted(passes[1:-1], np.arange(steps + 1)))


def bearings(course: Course) -> Array:
    """For each leg, the level unit vector along it. One that only climbs takes north."""
    ways = np.diff(course.places[:, :2], axis=0)
    ways[~ways.any(axis=1), 0] = 1.0
    return np.asarray(ways / np.hypot(*ways.T)[:, None])


def _as_floats(value: Any) -> Any:
    """A tool such as jq writes 1.0 as 1, and −0 as 0."""
    return json.loads(
        json.dumps(value), parse_int=float, parse_float=lambda text: float(text) + 0.0
    )
