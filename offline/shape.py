"""What differs between planning a tree, for few uncertain values, and a tube, for many."""

from typing import Protocol

from offline.initial.multistart import Optima
from offline.reduction.reduced_problem import ReducedProblem
from offline.setting import Scaling, Setting
from offline.tree.relaxation import Relaxation
from uaro.modelling.paths import Paths
from uaro.scenario_tree import Branching
from uaro.sets import Box


class Shape(Protocol):
    @property
    def reduced_problem(self) -> type[ReducedProblem]: ...

    @property
    def proved_by_default(self) -> bool: ...

    def resolution(self, needed: int) -> int:
        """Of the search's scan, for an effect that takes `needed` points across W to follow."""

    def relaxed_edges(self, budget: int) -> int:
        """How many the relaxed problem's tree may have. It branches at least once."""

    def optima(
        self, setting: Setting, tree: Relaxation, guesses: Paths, useful: Box, scaling: Scaling
    ) -> Optima:
        """Of the relaxed problem. The second of `guesses` is the nominal optimum."""

    def typical(self, setting: Setting, optimum: Paths, jolted: Paths) -> Paths:
        """The paths that show how far a flight's states move."""

    def depth(self, setting: Setting, branchings: tuple[Branching, ...]) -> int:
        """For how many steps the policy branches."""
