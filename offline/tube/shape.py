"""With many uncertain values, a policy is one trajectory with feedback."""

from offline.initial.multistart import Optima, multistart
from offline.initial.survey import BROAD
from offline.setting import Scaling, Setting
from offline.tree.relaxation import Relaxation
from offline.tube.reduced_problem import TubeProblem
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import SMOOTH_RESOLUTION
from uaro.scenario_tree import Branching
from uaro.sets import Box


class Tube:
    reduced_problem = TubeProblem
    proved_by_default = False

    def resolution(self, needed: int) -> int:
        """Steering each of many steps costs far more than the starts that find a broad hill."""
        return min(needed, SMOOTH_RESOLUTION) if needed <= BROAD else needed

    def relaxed_edges(self, budget: int) -> int:
        return 0

    def optima(
        self, setting: Setting, tree: Relaxation, guesses: Paths, useful: Box, scaling: Scaling
    ) -> Optima:
        """A tree that branches once is too optimistic to rank basins, so one that holds will do."""
        return multistart(setting, tree, guesses, scaling, 1)

    def typical(self, setting: Setting, optimum: Paths, jolted: Paths) -> Paths:
        return optimum + jolted

    def depth(self, setting: Setting, branchings: tuple[Branching, ...]) -> int:
        return 0
