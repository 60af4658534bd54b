"""What every stage of one planning run shares."""

import time
from dataclasses import dataclass, field

import numpy as np

from offline import survey
from offline.closed_loop import ClosedLoop
from offline.scenarios import Paths
from offline.worst_case import Search
from uaro.evaluation import Evaluator
from uaro.model import Model
from uaro.scenario_tree import Branching


@dataclass(eq=False)
class Setting:
    model: Model
    method: str
    budget: int
    workers: int
    rng: np.random.Generator
    deadline: float  # on the monotonic clock
    search: Search = field(init=False)

    def __post_init__(self) -> None:
        self.evaluator = Evaluator(self.model, self.workers)
        self.loop = ClosedLoop(self.evaluator, deadline=self.deadline)
        self.random = survey.random_paths(self.evaluator, self.rng, 64)
        self.output_scales = survey.output_scales(self.evaluator, self.random)
        self.scales = np.r_[self.output_scales, np.ones(2 * self.model.horizon * self.model.nu)]
        self.search = Search(self.loop, 2, self.rng)

    def share_of_time(self, share: float) -> float:
        """The time at which `share` of what is left will have passed."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

    def resolve(self, paths: Paths) -> bool:
        """Raise the search's resolution if the disturbance's effect on `paths` needs it."""
        needed = survey.resolution(self.evaluator, paths, self.rng)
        finer = needed > self.search.resolution
        if finer:
            self.search = Search(self.loop, needed, self.rng)
        return finer

    def branchings(self, paths: Paths) -> tuple[Branching, ...]:
        return tuple(
            survey.branching(self.evaluator, k, paths, self.search.resolution, self.rng)
            for k in range(self.model.horizon - 1)
        )
