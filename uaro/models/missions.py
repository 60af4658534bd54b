"""From what a user names (a built-in, a TOML file, `file.py[:name]`) to a `Problem`."""

import argparse
import contextlib
import dataclasses
import inspect
import json
import re
import sys
import tomllib
import traceback
import types
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_type_hints

from uaro.errors import BadInput, Error
from uaro.files import read_typed_text
from uaro.modelling.model import Model
from uaro.models import MODELS
from uaro.models import settings as values
from uaro.models.route import NAME as ROUTE
from uaro.models.route import Route
from uaro.problem import Problem
from uaro.route.course import Home
from uaro.route.signals import flown_for
from uaro.shell import shadowing
from uaro.spelling import nearest

FORMAT_VERSION = 1
LIMIT_BYTES = 1_000_000
TOP_LEVEL_KEYS = ("model", "parameters", "version")
DEFAULT_NAME = "problem"
FILE_PARAMETERS = ("file", "fence_file")  # In a mission file, they count from its folder.
_PYTHON = re.compile(r"(?P<path>.*\.py)(:(?P<name>[^/]*))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Mission:
    """`name` is the built-in model's, or the Python file's. `parameters` includes the defaults."""

    problem: Problem
    name: str
    parameters: dict[str, Any]
    route: Route | None = None  # Then `problem` is only one step of its vehicle.

    @property
    def stated(self) -> Problem | Route:
        """What `offline.solve` takes."""
        return self.route or self.problem

    @property
    def home(self) -> Home | None:
        return self.route.course.home if self.route else None

    @property
    def model(self) -> Model:
        return self.problem.model if self.route is None else flown_for(self.problem.model, 1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "mission",
        metavar="MISSION",
        help=f"{', '.join(MODELS)}, a TOML file, a ground station's file, or file.py[:name]",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a parameter; VALUE is written as in TOML (may be repeated)",
    )


def load(mission: str, settings: Sequence[str] = ()) -> Mission:
    """The mission of that name or path, with each `KEY=VALUE` of `settings` applied in turn."""
    overrides = [values.parse_setting(setting) for setting in settings]
    if model := values.match(mission, MODELS):
        return _built_in(model, dict(values.named(overrides, _defaults(model), "parameter")))
    if python := _PYTHON.fullmatch(mission):
        return _from_python(_path(python["path"]), python["name"] or DEFAULT_NAME, overrides)
    path = _path(mission)
    if path.suffix or len(path.parts) > 1 or (mission and path.exists()):
        return _from_file(path, overrides)
    raise BadInput(
        f"unknown mission {mission!r}. {nearest(mission, MODELS)} "
        "A mission can also be a TOML file or file.py[:name]."
    )


def parameters_of(model: str, settings: Sequence[str]) -> dict[str, Any]:
    """Those of a built-in model. A route's are known without its waypoints, or its file."""
    if model != ROUTE:
        return load(model, settings).parameters
    given = values.named(map(values.parse_setting, settings), _defaults(model), "parameter")
    return values.plain(dataclasses.asdict(_stated(model, dict(given))))


def to_toml(name: str, parameters: Mapping[str, object]) -> str:
    """The text of a mission file that `load` reads back to the same parameters."""
    lines = [f"version = {FORMAT_VERSION}", f"model = {json.dumps(name)}", "", "[parameters]"]
    lines += [
        f"{key} = {values.spell(value)}" for key, value in parameters.items() if value is not None
    ]
    return "\n".join(lines) + "\n"


def _path(text: str) -> Path:
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def _defaults(model: str) -> dict[str, Any]:
    return dataclasses.asdict(MODELS[model]())


def _stated(model: str, given: Mapping[str, object]) -> Any:
    kinds = get_type_hints(MODELS[model])
    return MODELS[model](**{key: values.convert(key, given[key], kinds[key]) for key in given})


def _built_in(model: str, given: Mapping[str, object]) -> Mission:
    built = _stated(model, given)
    if isinstance(built, Route):
        return _of_route(built)
    return Mission(built.problem(), model, values.plain(dataclasses.asdict(built)))


def _of_route(route: Route) -> Mission:
    return Mission(route.problem(), ROUTE, values.plain(dataclasses.asdict(route)), route)


def _from_file(path: Path, overrides: Sequence[tuple[str, object]]) -> Mission:
    """A ground station's file is known by its content."""
    from uaro.route import stations

    if not stations.recognises(read_typed_text(path, "mission", stations.LIMIT_BYTES)):
        return _from_toml(path, overrides)
    given = dict(values.named(overrides, _defaults(ROUTE), "parameter"))
    return _built_in(ROUTE, {"file": str(path.absolute())} | given)


def _from_toml(path: Path, overrides: Sequence[tuple[str, object]]) -> Mission:
    text = read_typed_text(path, "mission", LIMIT_BYTES)
    try:
        model, given = _model_and_parameters(values.parse_toml(text))
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path} is not a TOML mission: {values.with_line(error, text)}") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    for key in FILE_PARAMETERS:
        if isinstance(name := given.get(key), str):
            given[key] = str(path.absolute().parent / _path(name))
    return _built_in(model, given | dict(values.named(overrides, _defaults(model), "parameter")))


def _model_and_parameters(document: Mapping[str, object]) -> tuple[str, dict[str, object]]:
    values.check_version(document, FORMAT_VERSION, "missions")
    for key in document:
        if any(values.match(key, _defaults(model)) for model in MODELS):
            raise BadInput(f"{key!r} is a parameter. Move it below a line that says [parameters].")
    top = values.once(document.items(), TOP_LEVEL_KEYS, "key")
    if "model" not in top:
        raise BadInput(
            f'no model is named. Put model = "NAME" above [parameters]. Known: {", ".join(MODELS)}.'
        )
    model = values.match(str(top["model"]), MODELS)
    if model is None:
        raise BadInput(f"unknown model {top['model']!r}. {nearest(str(top['model']), MODELS)}")
    table = top.get("parameters", {})
    if not isinstance(table, dict):
        raise BadInput("parameters must be a table. Write [parameters], then key = value lines.")
    return model, values.once(table.items(), list(_defaults(model)), "parameter")


def _from_python(path: Path, name: str, overrides: Sequence[tuple[str, object]]) -> Mission:
    text = read_typed_text(path, "mission", LIMIT_BYTES)
    module = types.ModuleType(f"uaro_mission_{path.stem}")
    module.__file__ = str(path.resolve())
    # Dataclasses in the file look their module up by name.
    sys.modules[module.__name__] = module
    with _running(path):
        exec(compile(text, module.__file__, "exec", dont_inherit=True), vars(module))
    if name not in vars(module):
        offered = [key for key, item in vars(module).items() if _is_mission(item, module)]
        remedy = nearest(name, offered) if offered else "Define it as a uaro.Problem."
        raise BadInput(f"{path} defines no {name!r}. {remedy} Choose one with {path}:NAME.")
    found = vars(module)[name]
    parameters: dict[str, object] = {}
    if inspect.isfunction(found):
        parameters = _arguments(found, overrides)
        with _running(path):
            found = found(**parameters)
    elif overrides and isinstance(found, Problem | Route):
        raise BadInput(
            f"{path}:{name} has no parameters to --set. "
            "Make it a function with keyword arguments that returns the problem."
        )
    if isinstance(found, Route):
        return _of_route(found)
    if not isinstance(found, Problem):
        raise BadInput(
            f"{path}:{name} gives a {type(found).__name__}. "
            "It must be a uaro.Problem, or a function that returns one."
        )
    return Mission(found, path.name, values.plain(parameters))


def _is_mission(item: object, module: types.ModuleType) -> bool:
    return isinstance(item, Problem | Route) or (
        inspect.isfunction(item) and item.__module__ == module.__name__
    )


def _arguments(
    function: types.FunctionType, overrides: Sequence[tuple[str, object]]
) -> dict[str, object]:
    defaults = {
        item.name: item.default
        for item in inspect.signature(function).parameters.values()
        if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY)
    }
    if overrides and not defaults:
        raise BadInput(f"{function.__name__}() has no parameters to --set. Give it some.")
    arguments = defaults | {
        key: values.convert(key, value, values.kind_of(defaults[key], value))
        for key, value in values.named(overrides, defaults, "parameter")
    }
    for key, value in arguments.items():
        if value is inspect.Parameter.empty:
            raise BadInput(f"{function.__name__}() needs {key!r}. Give it with --set {key}=VALUE.")
    return arguments


@contextlib.contextmanager
def _running(path: Path) -> Iterator[None]:
    """Run a user's code as a script would run, and turn its failures into one line."""
    file = path.resolve()
    with shadowing.users_modules(file.parent):
        try:
            yield
        except SyntaxError as error:
            where = path if error.filename in (None, str(file)) else error.filename
            line = f", line {error.lineno}" if error.lineno else ""
            raise BadInput(f"{where}{line}: {error.msg}. Correct the file.") from None
        except SystemExit:
            raise BadInput(
                f'{path} exits when it is loaded. Put that code under `if __name__ == "__main__":`.'
            ) from None
        except Exception as error:
            # Tracing wraps a failure in the user's own function, whose line is the one to name.
            causes = (error, error.__cause__ or error)
            frames = [at for item in causes for at in traceback.extract_tb(item.__traceback__)]
            lines = [frame.lineno for frame in frames if frame.filename == str(file)]
            where = f"{path}, line {lines[-1]}" if lines else str(path)
            if isinstance(error, Error):
                error.args = (f"{where}: {error}",)
                raise
            cause = (str(error).strip().splitlines() or [""])[-1]
            remedy = _remedy(file.parent, cause)
            raise BadInput(f"{where}: {type(error).__name__}: {cause}. {remedy}") from None


def _remedy(folder: Path, cause: str) -> str:
    for name, file in shadowing.clashes(folder).items():
        if f"'{name}'" in cause or f"'{name}." in cause:
            return f"{file} hides uaro's own package {name}. If you meant that, rename your file."
    return "Correct the file."
