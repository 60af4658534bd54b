"""The planner beside a corner tree, on random starts, corridors and disturbances."""

import argparse
import collections
import sys
import time
from collections.abc import Sequence

import numpy as np

import offline
from benchmarks.corner_tree import CornerTree
from benchmarks.tables import print_header, print_row
from uaro.errors import Infeasible
from uaro.models import PlanarQuadrotor

CORRIDOR_M = (0.3, 1.2)
W_MAX_N_M = (0.0002, 0.001)
OFFSET_SHARE, SPEED_M_S, TILT_RAD = 0.5, 0.2, 0.03  # of the start, either way
SHORTFALL = 0.003
MET, BELOW = "met", "below"
ONLY_UARO, ONLY_TREE, NEITHER = (
    "only uaro has a plan",
    "only the tree has a plan",
    "neither has a plan",
)


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(words)
    if options.count < 1 or options.seed < 0:
        parser.error("--count must be at least 1, and --seed at least 0")
    rng, tree = np.random.default_rng(options.seed), CornerTree()
    print_header(
        *("case", "c, m", "w_max, N m", "start: r, ṙ, ψ", "uaro, m", "corner tree, m"),
        *("difference", "uaro, s", "tree, s", "verdict"),
    )
    verdicts = collections.Counter(
        _compare(number, _random_mission(rng), tree) for number in range(1, options.count + 1)
    )
    print(
        f"\nWith seed {options.seed}, uaro's guaranteed height is at most {SHORTFALL:.1%} below "
        f"the corner tree's in {verdicts.pop(MET, 0)} of {options.count} cases (target: 29 of 30)."
    )
    if verdicts:
        print(f"The others: {'; '.join(f'{name}, {n}' for name, n in verdicts.items())}.")


def _random_mission(rng: np.random.Generator) -> PlanarQuadrotor:
    """Rounded, so that a row of the table is enough to plan its case again."""
    c, w_max = round(rng.uniform(*CORRIDOR_M), 2), round(rng.uniform(*W_MAX_N_M), 5)
    reach = np.array([OFFSET_SHARE * c, SPEED_M_S, TILT_RAD])
    r, speed, tilt = rng.uniform(-reach, reach).round(3).tolist()
    return PlanarQuadrotor(c=c, w_max=w_max, x0=(r, speed, 0.0, 0.0, tilt, 0.0))


def _compare(number: int, mission: PlanarQuadrotor, tree: CornerTree) -> str:
    """Prints the case's row and returns its verdict. Only a case with two plans can be met."""
    started = time.perf_counter()
    try:
        ours = -offline.solve(mission.problem()).bound
    except Infeasible:
        ours = None
    planned = time.perf_counter()
    theirs = tree.height(mission.c, mission.w_max, np.array(mission.x0))
    seconds = planned - started, time.perf_counter() - planned
    difference = ""
    if ours is None:
        verdict = NEITHER if theirs is None else ONLY_TREE
    elif theirs is None:
        verdict = ONLY_UARO
    else:
        verdict = MET if ours >= theirs * (1 - SHORTFALL) else BELOW
        difference = f"{ours / theirs - 1:+.2%}" if theirs > 0 else ""
    print_row(
        *(number, mission.c, mission.w_max, ", ".join(str(mission.x0[i]) for i in (0, 1, 4))),
        *("none found" if height is None else f"{height:.3f}" for height in (ours, theirs)),
        *(difference, *(f"{s:.1f}" for s in seconds), verdict),
    )
    return verdict


if __name__ == "__main__":
    main(sys.argv[1:])
