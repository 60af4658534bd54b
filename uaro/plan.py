"""A plan: a model, a policy, the bound that the policy secures, and the file that holds them."""

import dataclasses
import functools
import hashlib
import itertools
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from uaro import contents
from uaro.arrays import Array, finite_array, finite_vector
from uaro.errors import BadInput
from uaro.files import read_text, write_atomically
from uaro.modelling.model import Model
from uaro.modelling.room import Room
from uaro.policy import Policy
from uaro.route.signals import flown_for
from uaro.route.tube import Tube
from uaro.sets import as_stated

FORMAT = "uaro-plan"
# 2 added optimistic_bound, named constraints and infinite limits; 3, lifted models and proofs;
# 4, the vertices of polytopes, and the discretisation's error with the room for it;
# 5, states that are not measured, observers, and routes.
FORMAT_VERSION = 5
MAX_BYTES = 64_000_000
METHODS = ("uaro", "ro")


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model = field(repr=False)
    policy: Policy = field(repr=False)
    method: str
    bound: float  # the worst cost found for the policy; lower is better
    scenarios: Array = field(repr=False)  # the worst disturbance sequences found, (S, N, nw)
    trajectories: Array = field(repr=False)  # their states, (S, N+1, nx)
    resolution: int = field(repr=False)  # points across W that resolve a disturbance's effect
    output_scales: Array = field(
        repr=False
    )  # the unit of tolerances: 1 for outputs of a usual size
    state_sizes: Array = field(repr=False)  # how far disturbances typically move each state
    stopped_early: bool = False  # checked in full, but a limit ended the search for a better one
    mission: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict, repr=False)
    optimistic_bound: float | None = None  # the best cost found for a relaxed problem; no proof
    hidden_states: Array | None = field(default=None, repr=False)  # of `trajectories`, if lifted
    proved_claim: str | None = field(default=None, repr=False)  # the `claim` that a proof was about
    # The prover found a worst case that the search had missed, so no search is trusted in flight.
    search_refuted: bool = field(default=False, repr=False)
    # For each state, the most that a step in `scenarios` misses the differential equation by.
    discretisation_error: Array | None = field(default=None, repr=False)
    room: Room | None = field(default=None, repr=False)
    # A route's policy and promise. Its `bound` is the level corridor, its one trajectory is the
    # nominal path, and its `model` only describes the vehicle and the sets.
    route: Tube | None = field(default=None, repr=False)

    @classmethod
    def of_route(
        cls, step: Model, route: Tube, mission: str | None, parameters: Mapping[str, Any]
    ) -> "Plan":
        """`step` is the model of one step."""
        steps, nx, nu = route.steps, step.nx, step.nu
        return cls(
            model=flown_for(step, steps),
            policy=Policy((), 0, (route.inputs[:1],), np.zeros((1, nu, nx)), np.zeros((1, nx))),
            method=METHODS[0],
            bound=route.promise.corridor_m,
            scenarios=np.zeros((1, steps, step.nw)),
            trajectories=route.states.reshape(1, steps + 1, nx),
            resolution=2,
            output_scales=np.ones(1),
            state_sizes=np.ones(nx),
            mission=mission,
            parameters=parameters,
            route=route,
        )

    @property
    def claim(self) -> str:
        """A digest of everything that a proof is about."""
        if self.route is not None:
            return _checksum((self.route.digest, self.bound, dict(self.parameters)))
        parts = self.policy.to_json(), self.bound, self.output_scales.tolist()
        return _checksum((as_stated(self.model.to_json()), *parts))

    @property
    def proved(self) -> bool:
        """Whether the planner proved this very claim. An edited plan is not proved."""
        return self.proved_claim is not None and self.proved_claim == self.claim

    @functools.cached_property
    def lifted(self) -> "Plan":
        """The same plan, on the model that its bound is about."""
        if self.route is not None:
            raise BadInput("this takes the plan of a manoeuvre, and was given that of a route.")
        model = self.model.lifted
        if model is self.model:
            return self
        hidden, rest = model.layout, self.hidden_states
        if rest is None:
            rest = np.tile(model.x0[hidden.states :], (*self.trajectories.shape[:2], 1))
        states = np.concatenate([self.trajectories, rest], axis=2)
        return dataclasses.replace(
            self,
            model=model,
            policy=self.policy.lifted(hidden),
            scenarios=np.concatenate([self.scenarios, states[:, 1:, hidden.places["noise"]]], 2),
            trajectories=states,
            state_sizes=np.r_[self.state_sizes, np.ones(rest.shape[2])],
            hidden_states=None,
        )

    def lowered(self, model: Model) -> "Plan":
        """This plan for `model.lifted`, in the terms of `model`."""
        if model.lifted is model:
            return self
        return dataclasses.replace(
            self,
            model=model,
            policy=self.policy.lowered(self.model.layout),
            scenarios=self.scenarios[..., : model.nw].copy(),
            trajectories=self.trajectories[..., : model.nx].copy(),
            state_sizes=self.state_sizes[: model.nx],
            hidden_states=self.trajectories[..., model.nx :].copy(),
        )

    @property
    def first_input(self) -> Array:
        """The input at step 0; for an uncertain start, at the centre of its set."""
        u = self.policy.unclipped_input(0, self.model.x0[None], np.ones((1, 1)))[0]
        return self.model.inputs.project(u)

    @property
    def branching_steps(self) -> int:
        """How many steps the tree branches on before feedback closes the horizon."""
        return self.policy.depth

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self.to_bytes(), contents.PLAN)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Plan":
        return cls._parse(read_text(Path(path), "plan", MAX_BYTES), str(path))

    def to_bytes(self) -> bytes:
        content: dict[str, Any] = {
            "method": self.method,
            "bound": self.bound,
            "optimistic_bound": self.optimistic_bound,
            "stopped_early": self.stopped_early,
            "mission": self.mission,
            "parameters": dict(self.parameters),
        }
        if self.route is None:
            content |= self._manoeuvre()
        else:
            step = dataclasses.replace(flown_for(self.model, 1), vehicle=None, hidden=None)
            content |= {"model": step.to_json(), "route": self.route.to_json()}
        if self.proved:
            content["proved_claim"] = self.proved_claim
        # Spelling the numbers is most of the work, so the checksum reads them from this text.
        text = json.dumps(content, separators=(",", ":"), allow_nan=False)
        head = f'"format":"{FORMAT}","version":{FORMAT_VERSION},"sha256":"{_sum(_floats(text))}"'
        return f'{{{head},"content":{text}}}\n'.encode()

    def _manoeuvre(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "resolution": self.resolution,
            "output_scales": self.output_scales.tolist(),
            "state_sizes": self.state_sizes.tolist(),
            "model": self.model.to_json(),
            "policy": self.policy.to_json(),
            "scenarios": self.scenarios.tolist(),
            "trajectories": self.trajectories.tolist(),
        }
        if self.search_refuted:
            content["search_refuted"] = True
        if self.hidden_states is not None:
            content["hidden_states"] = self.hidden_states.tolist()
        if self.discretisation_error is not None:
            content["discretisation_error"] = self.discretisation_error.tolist()
        if self.room is not None:
            content["room"] = self.room.to_json()
        return content

    @classmethod
    def from_bytes(cls, data: bytes) -> "Plan":
        return cls._parse(data.decode(errors="replace"), "the plan")

    @classmethod
    def _parse(cls, text: str, source: str) -> "Plan":
        if FORMAT not in text[:200] and FORMAT not in text[-200:]:
            raise BadInput(f"{source} is not a plan, or is damaged. Make one with `uaro plan`.")
        try:
            document = json.loads(text)
            version = document["version"]
            if version > FORMAT_VERSION:
                raise _NewerFormat(
                    f"{source} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade uaro."
                )
            if version < 1 or document["sha256"] not in _checksums(document, text):
                raise ValueError("its checksum does not match")
            return cls._from_content(document["content"])
        except _NewerFormat:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            cause = str(error) if type(error) is ValueError else "it is cut short or malformed"
            raise BadInput(
                f"{source} is damaged: {cause}. Copy it again, or run `uaro plan` again."
            ) from None

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> "Plan":
        model = Model.from_json(content["model"])
        if "route" in content:
            named = content["mission"], dict(content["parameters"])
            plan = cls.of_route(model, Tube.from_json(content["route"]), *named)
            bound, claim = float(content["bound"]), content.get("proved_claim")
            return dataclasses.replace(plan, bound=bound, proved_claim=claim)
        steps, nx, nu, nw = model.horizon, model.nx, model.nu, model.nw
        scenarios = finite_array(content["scenarios"], "scenarios").reshape(-1, steps, nw)
        states = finite_array(content["trajectories"], "trajectories")
        outputs, optimistic = 1 + len(model.constraints), content.get("optimistic_bound")
        if content["method"] not in METHODS or not len(scenarios):
            raise ValueError("its method is unknown, or it has no scenario")
        hidden = content.get("hidden_states")
        if hidden is not None:
            shape = len(scenarios), steps + 1, model.lifted.nx - nx
            hidden = finite_array(hidden, "hidden states").reshape(shape)
        error, room = content.get("discretisation_error"), content.get("room")
        return cls(
            model=model,
            policy=Policy.from_json(content["policy"], steps, nx, nu, nw),
            method=content["method"],
            bound=float(content["bound"]),
            scenarios=scenarios,
            trajectories=states.reshape(len(scenarios), steps + 1, nx),
            resolution=int(content["resolution"]),
            output_scales=finite_vector(content["output_scales"], "scales", outputs),
            state_sizes=finite_vector(content["state_sizes"], "sizes", nx),
            stopped_early=bool(content["stopped_early"]),
            mission=content["mission"],
            parameters=dict(content["parameters"]),
            optimistic_bound=None if optimistic is None else float(optimistic),
            hidden_states=hidden,
            proved_claim=content.get("proved_claim"),
            search_refuted=bool(content.get("search_refuted")),
            discretisation_error=None if error is None else finite_vector(error, "errors", nx),
            room=None if room is None else Room.from_json(room, nx, model.lifted.nw),
        )


def check_unchanged(plan: Plan) -> None:
    """A route is flown only on its proof."""
    if plan.route is not None and not plan.proved:
        raise BadInput("this route's plan was changed after its proof. Run `uaro plan` again.")


def ranges(plan: Plan) -> Array:
    """How far each state moves in the plan's scenarios."""
    return np.asarray(np.ptp(plan.trajectories, axis=(0, 1)) + plan.state_sizes)


class _NewerFormat(BadInput):
    pass


def _number(text: str) -> float:
    return float(text) + 0.0  # no −0


def _floats(text: str) -> Any:
    """JSON has one kind of number, and a tool such as jq writes 1.0 as 1."""
    return json.loads(text, parse_int=_number, parse_float=_number)


def _sum(content: object) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _checksum(content: object) -> str:
    """Of the content, not of the bytes: another encoding or layout of the same plan still opens."""
    return _sum(_floats(json.dumps(content)))


def _checksums(document: dict[str, Any], text: str) -> Iterator[str]:
    """Those that the file's numbers may have had when it was written."""
    yield _sum((_floats(text) if document["version"] > 1 else document)["content"])
    if document["version"] == 1:
        content = json.loads(text, parse_int=float)["content"]  # which keeps the sign of −0
        for spelling in _version_1_spellings(content):
            yield hashlib.sha256(spelling.encode()).hexdigest()


# Version 1 summed 1 and 1.0 differently. It wrote these fields as integers, and others as floats.
_COUNTS = {"resolution", "horizon", "step", "degree", "depth"}
_POSITIONS = {"schedule", "operations", "results", "index"}
_AS_TYPED = {"parameters", "scale", "offset"}  # whichever the user gave
_MOST_SPELLINGS = 4096
_MOST_SPELLED_BYTES = 500_000_000


def _version_1_spellings(content: object) -> Iterator[str]:
    """Texts of the same numbers, those with the fewest integers among the user's own first."""
    unsure: list[float] = []

    def typed(value: object, key: str) -> object:
        if isinstance(value, dict):
            return {k: typed(value[k], key if key in _AS_TYPED else k) for k in sorted(value)}
        if isinstance(value, list):
            first = "index" if key == "limit" else key  # a limit begins with a state's index
            return [typed(item, key if index else first) for index, item in enumerate(value)]
        if not (isinstance(value, float) and value.is_integer()):
            return value
        if key in _AS_TYPED:
            unsure.append(value)
            return "\0"
        return int(value) if key in _COUNTS or key in _POSITIONS else value

    text = json.dumps(typed(content, ""), separators=(",", ":"))
    template, places = text.replace("%", "%%").replace(r'"\u0000"', "%r"), range(len(unsure))
    choices = (c for count in range(len(unsure) + 1) for c in itertools.combinations(places, count))
    for whole in itertools.islice(choices, min(_MOST_SPELLINGS, _MOST_SPELLED_BYTES // len(text))):
        yield template % tuple(int(unsure[i]) if i in whole else unsure[i] for i in places)
