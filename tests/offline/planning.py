"""The planner's first steps, for tests of what one step does."""

import math

import numpy as np

from offline.clock import Clock
from offline.initial import starts
from offline.initial.first_policy import first_policies
from offline.initial.optimistic import relax, solve_nominal
from offline.setting import Setting
from uaro.modelling.evaluation import Evaluator


def relaxed(problem, shape):
    evaluator, rng = Evaluator(problem.model.with_room()), np.random.default_rng(0)
    setting = Setting(evaluator, True, 200, rng, Clock(math.inf), lambda text: None)
    useful = starts.useful_inputs(evaluator)
    return setting, relax(setting, setting.model, shape, useful, solve_nominal(setting, useful))


def first_start(problem, shape):
    return first_policies(*relaxed(problem, shape))[0]
