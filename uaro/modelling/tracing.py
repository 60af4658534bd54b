"""Calling a user's function on CasADi symbols, and saying why where that fails."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from uaro.errors import BadInput, Error

_PATCHING = threading.RLock()


class _NeedsANumber(BaseException):
    """Not an Exception, so that a user's own `except` cannot hide it."""


def traced(function: object, arguments: list[Any], name: str) -> Any:
    if not callable(function):
        raise BadInput(f"{name} must be a function, not {type(function).__name__}.")
    try:
        return _call(function, arguments)
    except _NeedsANumber:
        raise BadInput(
            f"{name} calls {_culprit(function, arguments)} on a symbol, which would turn it into "
            "a NaN. Use casadi's functions (ca.sin for math.sin, ca.copysign, ca.if_else)."
        ) from None
    except Error:
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [""])[-1]
        raise BadInput(
            f"{name} failed on CasADi symbols ({type(error).__name__}: {cause:.160}). Check its "
            "arguments and indices, and use casadi's functions (ca.sin, ca.if_else)."
        ) from error


def _call(function: Callable[..., Any], arguments: list[Any]) -> Any:
    with warnings.catch_warnings(), _symbols_are_no_numbers():
        # CasADi warns about its own future when numpy's functions meet its symbols.
        warnings.simplefilter("ignore", FutureWarning)
        return _unpacked(function(*arguments))


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _unpacked(item) for name, item in value.items()}
    return list(value) if hasattr(value, "__next__") else value


@contextlib.contextmanager
def _symbols_are_no_numbers() -> Iterator[None]:
    """CasADi gives float(symbol) as NaN, and `math.copysign(1, NaN)` is a plausible number."""
    import casadi as ca

    with _PATCHING:
        original, tracer = ca.SX.__float__, threading.get_ident()

        def checked(value: Any) -> Any:
            if threading.get_ident() == tracer and not value.is_constant():
                raise _NeedsANumber
            return original(value)

        ca.SX.__float__ = checked
        try:
            yield
        finally:
            ca.SX.__float__ = original


def _culprit(function: Callable[..., Any], arguments: list[Any]) -> str:
    """The built-in that asked for a number, from a second call that is watched."""
    failed: list[str] = []

    def watch(frame: FrameType, event: str, called: Any) -> None:
        if event == "c_exception" and getattr(called, "__module__", None):
            failed.append(f"{called.__module__}.{called.__name__}".removeprefix("builtins."))

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        with contextlib.suppress(_NeedsANumber, Exception):
            _call(function, arguments)
    finally:
        sys.setprofile(before)
    named = [name for name in failed if name.startswith(("math.", "cmath.", "numpy."))]
    return named[0] if named else "float()"
