"""A campaign's file. Everything in it is checked here, before anything is planned or started."""

import dataclasses
import itertools
import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hil.flight_tests import keys, worst
from hil.flight_tests.trial import EXPECTATIONS, LINKS, Plant, Trial
from hil.simulator.scenario import Scenario
from onboard.flight.preflight import check_flyable
from uaro.errors import BadInput
from uaro.files import read_typed_text
from uaro.modelling.model import Model
from uaro.models import MODELS, missions, settings
from uaro.models.missions import Mission
from uaro.plan import Plan
from uaro.spelling import nearest

FORMAT_VERSION = 1
LIMIT_BYTES = 1_000_000
MOST_FLIGHTS = 10_000
LONGEST_NAME = 80
LARGEST_SEED = 2**63 - 1
WHOLE_CAMPAIGN = ("version", "plan", "mission", "flights")
# The singular of a key, as its flag has it.
SPELLINGS = {"event": "events", "seed": "seeds", "flight": "flights", "params": "param"}
UNCHOSEN = Scenario(())  # stands for one of the plan's own worst, until there is a plan

Table = Mapping[str, object]


@dataclass(frozen=True)
class Campaign:
    """Without a `plan`, its `mission` is to be planned."""

    name: str
    plan: Plan | None
    mission: Mission | None
    trials: tuple[Trial, ...]

    def trials_of(self, plan: Plan) -> list[Trial]:
        """Each flight of the plan's worst gets its scenario: the seed says which."""
        scenarios: Sequence[Scenario] = ()
        trials = list(self.trials)
        for index, trial in enumerate(trials):
            if trial.rig.options.scenario == UNCHOSEN:
                scenarios = scenarios or worst.scenarios(plan)
                trials[index] = _flying(trial, scenarios[trial.seed % len(scenarios)])
        return trials


def read(path: Path, firmware: Path | None = None) -> Campaign:
    """`firmware` takes the place of the one that the file gives for all its flights."""
    text = read_typed_text(path, "campaign", LIMIT_BYTES)
    try:
        return _Reader(path, settings.parse_toml(text), firmware).campaign()
    except tomllib.TOMLDecodeError as error:
        raise BadInput(
            f"{path} is not a TOML campaign: {settings.with_line(error, text)}"
        ) from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


class _Reader:
    def __init__(self, path: Path, document: Table, firmware: Path | None) -> None:
        settings.check_version(document, FORMAT_VERSION, "campaigns")
        if settings.match("model", document):
            raise BadInput('this is a mission. Name it in a campaign, as mission = "FILE".')
        top = _known(document, (*WHOLE_CAMPAIGN, *keys.KEYS))
        self._folder = path.parent
        self._title = _name(top.pop("name", path.stem))
        self._shared = {key: value for key, value in top.items() if key not in WHOLE_CAMPAIGN}
        if firmware is not None:
            self._shared["firmware"] = str(firmware.absolute())
        self._flights = _flights(top.get("flights"))
        self._plants: dict[tuple[str, ...], Plant] = {}
        self._plan = self._mission = self._source = None
        if "plan" in top:
            self._plan = Plan.load(keys.path_of("plan", top["plan"], self._folder))
        if "mission" in top:
            built_in = settings.match(str(top["mission"]), MODELS)
            self._source = built_in or str(keys.path_of("mission", top["mission"], self._folder))
            self._mission = missions.load(self._source)
        if not (planned := self._plan or self._mission):
            raise BadInput(
                'no plan is named. Put plan = "FILE" or mission = "NAME" above [[flights]].'
            )
        self._model: Model = planned.model
        check_flyable(self._model)

    def campaign(self) -> Campaign:
        trials: list[Trial] = []
        names: set[str] = set()
        for number, flight in enumerate(self._flights, 1):
            where = f"flight {number}"
            try:
                given = self._shared | _flight_keys(flight)
                name = _name(given.pop("name", where))
                where += f" ({name})" * (name != where)
                if name in names:
                    raise BadInput("an earlier flight has this name. Give each its own.")
                names.add(name)
                trials += self._trials(name, given, MOST_FLIGHTS - len(trials))
            except BadInput as error:
                raise BadInput(f"{where}: {error}") from None
        return Campaign(self._title, self._plan, self._mission, tuple(trials))

    def _trials(self, name: str, given: dict[str, object], room: int) -> Iterator[Trial]:
        seeds, expect = _seeds(given.pop("seeds", 1)), _expectations(given.pop("expect", "held"))
        sweeps = {key: many for key in given if (many := keys.choices(key, given[key]))}
        if len(seeds) * math.prod(map(len, sweeps.values())) > room:
            raise BadInput(
                f"the campaign has over {MOST_FLIGHTS:,} flights. Sweep less, or split it."
            )
        for values in itertools.product(*sweeps.values()):
            trial = self._trial(name, given | dict(zip(sweeps, values, strict=True)), expect)
            for seed in seeds:
                rig = trial.rig.with_options(seed=seed)
                yield dataclasses.replace(trial, swept=tuple(sweeps), rig=rig)

    def _trial(self, name: str, chosen: Table, expect: tuple[str, ...]) -> Trial:
        vehicle, given = self._model.vehicle, dict(chosen)
        assert vehicle is not None
        if not given.keys() & {"firmware", "board"}:
            given.setdefault("autopilot", "generic" if vehicle.commands_motors else "ardupilot")
        scenario, alone = self._scenario(given)
        if scenario:
            given |= {"disturbance": "none"} | ({"deadline": 0} if alone else {})
        rig = keys.rig_of(given, self._folder).with_options(events_follow_manoeuvre=True)
        changes = tuple(keys.words_of("set", given.get("set", [])))
        if changes and (rig.real or rig.options.physics != "model"):
            raise BadInput(
                "`set` changes the mission's own equations, which this flight does not fly. "
                "On real firmware use mass, drag and motor_lag."
            )
        if scenario and rig.options.physics != "model":
            raise BadInput(
                "RotorPy has gusts in place of W. Leave out `physics` for the worst case."
            )
        link = _one_of("link", given.get("link", "udp"), list(LINKS))
        flags = keys.fly_flags(given, rig, self._folder)
        plant = self._plant(changes)
        # Real firmware checks its compass against the Earth's field, which we have for one place.
        flags += ("--at-home",) * bool(rig.real and plant.home)
        trial = Trial(name, chosen, (), expect, rig, plant, link, flags)
        if scenario:
            if _sizes(trial.plant.model) != _sizes(self._model):
                raise BadInput("the plan's worst case does not fit another mission's vehicle.")
            trial = _flying(trial, scenario)
        with keys.in_keys():
            trial.rig.check(trial.plant)
        return trial

    def _scenario(self, given: Table) -> tuple[Scenario | None, bool]:
        """With whether it is about the fallback policy alone."""
        kinds = ("worst", "random", "corners", "none")
        kind = "disturbance" in given and _one_of("disturbance", given["disturbance"], kinds)
        if "counterexample" not in given:
            return UNCHOSEN if kind == "worst" else None, False
        if kind not in (False, "worst"):
            raise BadInput("a counterexample is the disturbance. Leave out `disturbance`.")
        path = keys.path_of("counterexample", given["counterexample"], self._folder)
        scenario, alone = worst.counterexample(path, self._model)
        return scenario, alone and "deadline" not in given

    def _plant(self, changes: tuple[str, ...]) -> Plant:
        if changes not in self._plants:
            self._plants[changes] = self._new_plant(changes)
        return self._plants[changes]

    def _new_plant(self, changes: tuple[str, ...]) -> Plant:
        plan, source = self._plan, self._source
        if source is None:
            assert plan is not None
            if not changes:
                known = plan.mission in MODELS and plan.parameters
                name = plan.mission if known and plan.mission else "the plan"
                return Plant(
                    plan.model,
                    name,
                    plan.parameters,
                    plan.route.course.home if plan.route else None,
                )
            if (source := plan.mission) not in MODELS:
                raise BadInput('`set` needs the plan\'s mission. Name it, as mission = "FILE".')
            planned = {key: value for key, value in plan.parameters.items() if value is not None}
            changes = (*keys.words_of("set", planned), *changes)
        with keys.in_keys():
            mission = missions.load(source, changes) if changes else self._mission
        assert mission is not None
        return Plant(mission.model, mission.name, mission.parameters, mission.home)


def _flying(trial: Trial, scenario: Scenario) -> Trial:
    if "set" in trial.settings:  # The vehicle that was asked for stands.
        scenario = dataclasses.replace(scenario, constants=())
    return dataclasses.replace(trial, rig=trial.rig.with_options(scenario=scenario))


def _sizes(model: Model) -> tuple[object, ...]:
    return model.nx, model.nw, model.step_s, model.constants and model.constants.dimension


def _known(table: Table, known: Sequence[str]) -> dict[str, object]:
    pairs = [(SPELLINGS.get(key.strip().lower(), key), value) for key, value in table.items()]
    given = settings.once(pairs, known, "key")
    if any(key.strip().lower() == "seed" for key in table) and type(given["seeds"]) is not list:
        given["seeds"] = [given["seeds"]]  # As the flag has it: this one, not this many.
    return given


def _flights(given: object) -> list[Table]:
    flights = [given] if isinstance(given, dict) else given
    if not (isinstance(flights, list) and flights and all(isinstance(f, dict) for f in flights)):
        raise BadInput("it has no flights. Begin each with a line that says [[flights]].")
    return flights


def _flight_keys(flight: Table) -> dict[str, object]:
    for key in flight:
        if settings.match(key, WHOLE_CAMPAIGN):
            raise BadInput(
                f"{key!r} is for the whole campaign. Move it above the first [[flights]]."
            )
    return _known(flight, keys.KEYS)


def _name(given: object) -> str:
    name = " ".join(str(given).split()) if isinstance(given, str | int | float) else ""
    printable = name.replace("\N{ZERO WIDTH JOINER}", "").isprintable()  # as within an emoji
    if not (name and printable and len(name) <= LONGEST_NAME):
        raise BadInput(f"name must be one line of text, of at most {LONGEST_NAME} characters.")
    return name


def _seeds(given: object) -> Sequence[int]:
    seeds: int | tuple[int, ...] = settings.convert("seeds", given, int | tuple[int, ...])
    if isinstance(seeds, int):
        if seeds < 1:
            raise BadInput("seeds counts the flights. Give at least 1, or a list such as [0, 7].")
        return range(min(seeds, MOST_FLIGHTS + 1))
    if (
        not seeds
        or len(set(seeds)) < len(seeds)
        or not 0 <= min(seeds) <= max(seeds) <= LARGEST_SEED
    ):
        raise BadInput("seeds must list whole numbers from 0 to 2^63, each of them once.")
    return seeds


def _expectations(given: object) -> tuple[str, ...]:
    words = given if isinstance(given, list) and given else [given]
    return tuple(_one_of("expect", word, EXPECTATIONS) for word in words)


def _one_of(key: str, value: object, known: Sequence[str]) -> str:
    if (word := settings.match(str(value), known)) is None:
        raise BadInput(
            f"{key} cannot be {settings.spell(value)[:80]}. {nearest(str(value), known)}"
        )
    return word
