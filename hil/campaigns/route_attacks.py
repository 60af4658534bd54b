"""Airs, vehicles and sensor errors to fly a route in: random ones, and the worst for a linear loop.

The worst disturbance for one signal at one step takes the sign of that signal's impulse response at
each step before it. An attack aims such a burst at a step every few seconds.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from uaro.arrays import Array
from uaro.route.axis import OMEGA, STATES, Axis, P, U, V, W
from uaro.route.geometry import Hazards
from uaro.route.tube import Loop, Tube

BURST_S = 10.0
# Of the constants, those of each axis' lag and scale. The drag is shared.
LAGS, DRAG, SCALES = (0, 1), 2, (3, 4)


@dataclass(frozen=True, eq=False)
class Attack:
    """In the order of the plan's model. Vectors are north, east and up."""

    constants: Array
    bias: Array
    noise: Array  # by sample
    disturbances: Array  # by step: the gust, and then what drives the slow wind
    offset: Array  # of the first place and speed
    wind: Array  # at the start, which the controller is told


def transition(axis: Axis, constants: Array, index: int, seconds: float) -> Array:
    """From the differential equation, by SciPy. The planner has an exponential of its own."""
    lag_s, drag, scale = constants[[LAGS[index], DRAG, SCALES[index]]]
    rates = np.zeros((OMEGA + 1, OMEGA + 1))
    rates[:STATES] = [
        [0, 1, 0, 0, 0, 0, 0],
        [0, -drag, 1, 1, 0, 1, 0],
        [0, 0, -1 / lag_s, 0, scale / lag_s, 0, 0],
        [0, 0, 0, -1 / axis.slow_wind_s, 0, 0, 1 / axis.slow_wind_s],
    ]
    return np.asarray(expm(seconds * rates)[:STATES])


def random_attack(tube: Tube, rng: np.random.Generator) -> Attack:
    """The slow wind's drive lasts for its own time constant, or it would average out."""

    def inside(name: str, count: int) -> Array:
        level = rng.normal(size=(count, 2))
        level *= np.sqrt(rng.uniform(size=(count, 1))) / np.hypot(*level.T)[:, None]
        return np.column_stack([level, rng.uniform(-1, 1, count)]) * _widths(tube, name)

    steps, lasting = tube.steps, max(round(tube.level.axis.slow_wind_s / tube.step_s), 1)
    drives = inside("slow_wind", steps // lasting + 1).repeat(lasting, axis=0)[:steps]
    return Attack(
        np.asarray(rng.uniform(*_ranges(tube).T)),
        np.r_[inside("bias_m", 1)[0], np.zeros(3)],
        np.c_[inside("noise_m", steps + 1), inside("noise_m_s", steps + 1)],
        np.c_[inside("gust", steps), drives],
        np.zeros(2 * 3),
        drives[0] * [1, 1, 0],
    )


def attacks(tube: Tube, count: int, seed: int = 0) -> list[Attack]:
    return [worst_attack(tube, seed, number) for number in range(count)]


def worst_attack(tube: Tube, seed: int, number: int) -> Attack:
    """At a corner of the constants. Every third aims at the input, and the rest at the position."""
    rng, steps = np.random.default_rng([seed, number]), tube.steps
    corners = np.array(list(itertools.product(*_ranges(tube))))
    constants = corners[
        np.random.default_rng(seed).permutation(len(corners))[number % len(corners)]
    ]
    burst, aimed = round(BURST_S / tube.step_s), U if number % 3 == 2 else P
    signs = [
        np.sign(_responses(loop, constants, i, burst)[aimed])
        for i, (loop, _) in enumerate(tube.loops)
    ]
    signs_by_direction = np.stack([signs[0], signs[0], signs[1]], axis=-1)
    focus, toward = _focus(tube, number, rng)
    units = np.zeros((steps + 2 * burst + 1, 4, 3))  # from `burst` steps before the first
    for target in range(focus % burst, steps + burst, burst):
        way = toward if target == focus else _any_way(rng)
        units[target + 1 : target + burst + 1] = signs_by_direction[::-1] * way
    gust, drive, place, speed = units[burst : burst + steps + 1].swapaxes(0, 1)
    starts = np.array(
        [[loop.start[kind] for loop in (tube.level, tube.level, tube.vertical)] for kind in (P, V)]
    )
    starts -= [_widths(tube, "error_m"), _widths(tube, "noise_m_s")]
    return Attack(
        constants,
        np.r_[-toward * _widths(tube, "bias_m"), np.zeros(3)],
        np.c_[place * _widths(tube, "noise_m"), speed * _widths(tube, "noise_m_s")],
        np.c_[gust * _widths(tube, "gust"), drive * _widths(tube, "slow_wind")][:steps],
        (starts * toward).ravel(),
        toward * [1, 1, 0] * tube.level.told_wind,
    )


def _focus(tube: Tube, number: int, rng: np.random.Generator) -> tuple[int, Array]:
    """A sample and a way: where the plan comes nearest to a zone, or to its corridor's edge."""
    way, places = _any_way(rng), tube.places
    if number % 4 == 0 and (hazards := Hazards(tube.course.zones)).zones:
        k = int(hazards.least_m(places).argmin())
        found_m, normals = hazards.clearances(places[k : k + 1])
        out = -normals[0, found_m.argmin()]
    elif number % 4 == 1:
        firsts, lasts = tube.course.places[tube.legs], tube.course.places[tube.legs + 1]
        ways = lasts - firsts
        shares = ((places - firsts) * ways).sum(axis=1) / np.maximum((ways**2).sum(axis=1), 1e-12)
        offsets = places - firsts - shares.clip(0, 1)[:, None] * ways
        out = offsets[k := int(np.hypot(*offsets[:, :2].T).argmax())]
    else:
        return int(rng.integers(1, tube.steps + 1)), way
    size = np.hypot(*out[:2])
    return k, np.r_[out[:2] / size if size > 1e-6 else way[:2], np.sign(out[2]) or way[2]]


def _any_way(rng: np.random.Generator) -> Array:
    """Half of them are along an axis, as legs often are."""
    angle = np.pi / 2 * (rng.integers(4) if rng.integers(2) else rng.uniform(0, 4))
    return np.array([np.cos(angle), np.sin(angle), rng.choice([-1, 1])])


def _responses(loop: Loop, constants: Array, index: int, steps: int) -> dict[int, Array]:
    """Of the position and of the input, by step, to the gust, the drive and the two noises."""
    plant, model = transition(loop.axis, constants, index, loop.axis.step_s), loop.axis.nominal
    x, z, places, inputs = np.zeros((STATES, 4)), np.zeros((STATES, 4)), [], []
    for k in range(steps):
        gusts, noises = np.split(np.eye(4) * (k == 0), 2)
        z = z + loop.correction @ (x[:2] + noises - z[:2])
        u = loop.feedback @ z
        places.append(x[P])
        inputs.append(u)
        x, z = plant @ np.vstack([x, u, gusts]), model[:, :W] @ np.vstack([z, u])
    return {P: np.array(places), U: np.array(inputs)}


def _widths(tube: Tube, name: str) -> Array:
    return np.array([getattr(loop.axis, name) for loop in (tube.level, tube.level, tube.vertical)])


def _ranges(tube: Tube) -> Array:
    level, vertical = tube.level.axis, tube.vertical.axis
    return np.array([level.lag_s, vertical.lag_s, level.drag, level.scale, vertical.scale])
