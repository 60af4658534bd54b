"""One flight of a campaign: what is to be flown, and what came of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hil.judge import Margin
from hil.rig import Rig
from uaro.modelling.model import Model
from uaro.models.settings import spell
from uaro.route.course import Home

ANY = "any"
EXPECTATIONS = ("held", "void", "aborted", "refused", ANY)
LINKS = {"udp": "udpin:127.0.0.1:0", "tcp": "tcpin:127.0.0.1:0", "serial": "pty"}


@dataclass(frozen=True)
class Plant:
    """The vehicle that our own profiles simulate, as plain data."""

    model: Model
    name: str
    parameters: Mapping[str, Any]
    home: Home | None = None


@dataclass(frozen=True)
class Trial:
    name: str
    settings: Mapping[str, object]  # as the campaign gives them, with one value for each
    swept: tuple[str, ...]  # the keys among them that had several
    expect: tuple[str, ...]
    rig: Rig
    plant: Plant
    link: str
    fly_flags: tuple[str, ...]

    @property
    def seed(self) -> int:
        return self.rig.options.seed

    @property
    def case(self) -> str:
        """What it shares with the flights of other seeds."""
        return ", ".join(
            [self.name, *(f"{key} = {spell(self.settings[key])}" for key in self.swept)]
        )

    @property
    def label(self) -> str:
        return f"{self.case}, seed {self.seed}"


@dataclass(frozen=True)
class Result:
    """`said` is what `uaro fly --json` printed. `failure` is why there was no flight to judge."""

    trial: Trial
    said: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    truly_held: bool | None = None
    true_cost: float | None = None
    margins: tuple[Margin, ...] = ()
    stopping: tuple[Margin, ...] = ()
    estimate_error_m: float | None = None
    simulated_s: float = 0.0
    flying_s: float = 0.0  # on the wall's clock, for those simulated seconds
    log: Path | None = None
    report: Path | None = None

    @property
    def outcome(self) -> str:
        return "failed" if self.failure else str(self.said["outcome"])

    @property
    def guarantee_held(self) -> bool:
        return self.said.get("guarantee_held") is True

    @property
    def covered(self) -> bool:
        return self.said.get("estimate_covered") is True

    @property
    def verdict(self) -> str:
        """In a word, what `fly` said: one that can be expected, or "broken" or "failed"."""
        if self.outcome != "completed":
            return self.outcome
        return "held" if self.guarantee_held else "void" if self.said["void"] else "broken"

    @property
    def false_held(self) -> bool:
        return self.guarantee_held and self.covered and self.truly_held is False

    @property
    def fault(self) -> str | None:
        """Why it did not pass."""
        expect = self.trial.expect
        broken = "; ".join(margin.breach for margin in self.margins if not margin.kept)
        broken = broken or "its path ended early"
        if self.false_held:
            return f"It was said to be held and covered, and in truth {broken}."
        if self.failure or ANY in expect:
            return self.failure
        if self.verdict not in expect:
            return f"Expected {' or '.join(expect)}, but {self._account()}"
        if self.verdict == "held" and not self.truly_held:
            return f"It held by its estimate, which the plan does not cover. In truth {broken}."
        return None

    @property
    def passed(self) -> bool:
        return self.fault is None

    def facts(self) -> dict[str, object]:
        """Its entry in `uaro hil --json`."""
        trial = self.trial
        return {
            "name": trial.name,
            "seed": trial.seed,
            "settings": trial.settings,
            "expect": trial.expect,
            "outcome": self.outcome,
            "reason": self.failure or self.said["reason"],
            "guarantee_held": self.guarantee_held,
            "void": self.said.get("void"),
            "estimate_covered": self.covered,
            "truly_held": self.truly_held,
            "true_cost": self.true_cost,
            "margins": {margin.name: margin.value for margin in self.margins},
            "stopping_margins": {margin.name: margin.value for margin in self.stopping},
            "largest_after_end_m": self.said.get("largest_after_end_m"),
            "largest_deviation_m": self.said.get("largest_deviation_m"),
            "least_clearance_m": self.said.get("least_clearance_m"),
            "estimate_error_m": self.estimate_error_m,
            "false_held": self.false_held,
            "passed": self.passed,
            "fault": self.fault,
            "simulated_s": self.simulated_s,
            "flying_s": self.flying_s,
            "log": self.log,
            "report": self.report,
        }

    def _account(self) -> str:
        if self.verdict == "held":
            return "the guarantee held."
        if self.verdict == "void":
            return f"the guarantee was void: {self.said['void'].rstrip('.')}."
        if self.verdict == "broken":
            return "the flight broke its bound or a constraint, and was not void."
        return f"the flight was {self.verdict}: {self.said['reason'].strip()}"
