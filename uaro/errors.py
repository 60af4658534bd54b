"""The errors that users see. Each message names a cause and a remedy."""

from collections.abc import Sequence
from dataclasses import dataclass


class Error(Exception):
    """Base of every error of ours. `exit_code` is what a command exits with."""

    exit_code = 2


class BadInput(Error, ValueError):
    """A problem, mission, plan, log or option that cannot be used as it stands."""


class Unavailable(Error):
    """The surroundings failed: no compiler, no link, no disk."""

    exit_code = 3


@dataclass(frozen=True)
class Conflict:
    """One of the constraints that cannot all hold."""

    constraint: str
    step: int
    relaxation: float | None  # what it alone would need, in its own unit; None if none is enough


class Infeasible(Error):
    """No plan was found. The search is local, so one may still exist.

    The fields describe the best attempt: the constraint that is easiest to relax, the step at
    which that is decided, the violation that was left, and the disturbance sequences that force
    it. `conflicts` lists it and the others that it conflicts with.
    """

    exit_code = 1

    def __init__(
        self,
        message: str,
        *,
        constraint: str | None = None,
        step: int | None = None,
        violation: float | None = None,
        disturbances: list[list[list[float]]] | None = None,
        conflicts: Sequence[Conflict] = (),
    ) -> None:
        super().__init__(message)
        self.constraint = constraint
        self.step = step
        self.violation = violation
        self.disturbances = disturbances or []
        self.conflicts = tuple(conflicts)


class LimitReached(Infeasible):
    """Planning ran out of time or size before any plan had passed its checks."""
