"""With few uncertain values, a policy branches as far as its budget allows."""

from offline.initial import starts
from offline.initial.multistart import Optima, distinct, multistart
from offline.setting import Scaling, Setting
from offline.tree.reduced_problem import TreeProblem
from offline.tree.refinement import tree_size
from offline.tree.relaxation import Relaxation
from uaro.modelling.paths import Paths
from uaro.scenario_tree import Branching
from uaro.sets import Box
from uaro.worst_case.rows import COST

EDGES = 450  # of one relaxed tree, and of all its starts together: a larger one gets fewer
SMOOTH_STARTS = 4
RUGGED = 0.1  # of the cost's size, between the best optimum and the best smooth one
SHAKEN, RUGGED_EFFORT = 24, 3  # further starts: at most, and times as many as before


class Tree:
    reduced_problem = TreeProblem
    proved_by_default = True

    def resolution(self, needed: int) -> int:
        return needed

    def relaxed_edges(self, budget: int) -> int:
        return max(EDGES, 2 * budget)

    def optima(
        self, setting: Setting, tree: Relaxation, guesses: Paths, useful: Box, scaling: Scaling
    ) -> Optima:
        """Free inputs may lean on the corners of W, and then blend badly. So they are also drawn
        toward an affine law. Where that costs much, there are many optima to look through."""
        count = max(1, EDGES // tree.edges)
        free = multistart(setting, tree, guesses, scaling, count)
        if not (tree.can_bend and free.best.holds):
            return free
        smooth = multistart(setting, tree, guesses[:SMOOTH_STARTS], scaling, count, affine=True)
        lead = (smooth.best.cost - free.best.cost) / scaling.sizes.outputs[COST]
        if setting.clock.hurried or len(free.found) <= 2 or not lead > RUGGED:
            return Optima(free.found, smooth.found)
        shaken = starts.shaken(setting.evaluator, useful, guesses[1:2], SHAKEN)
        more = multistart(setting, tree, shaken, scaling, RUGGED_EFFORT * count)
        return Optima(distinct(free.found + more.found, scaling), smooth.found)

    def typical(self, setting: Setting, optimum: Paths, jolted: Paths) -> Paths:
        """From one start, the tree shows all that can happen."""
        return optimum + jolted if setting.model.start.wide.any() else optimum

    def depth(self, setting: Setting, branchings: tuple[Branching, ...]) -> int:
        if not setting.corrects or setting.model.uncertain:
            return 0
        depths = range(setting.model.horizon)
        return max((d for d in depths if tree_size(branchings, d) <= setting.budget), default=0)
