"""A time limit. Each part of the work gets a share of what is left, so a plan is checked early."""

import time
from dataclasses import dataclass

from uaro.worst_case.closed_loop import OutOfTime


@dataclass
class Clock:
    deadline: float  # on the monotonic clock
    patient: bool = False  # no time is kept back for what follows
    hurried: bool = False  # some work was left undone, since this was last reset

    def share(self, share: float = 0.5) -> float:
        """The moment at which `share` of what is left will have passed."""
        now = time.monotonic()
        return self.deadline if self.patient else now + share * (self.deadline - now)

    def cuts_short(self, moment: float) -> bool:
        past = time.monotonic() > moment
        self.hurried |= past
        return past

    def check(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime
