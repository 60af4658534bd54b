"""A mission's constants, bias and noise, drawn from their sets like its disturbances."""

from dataclasses import replace

import numpy as np

from hil.simulator.airframe import Motion, Vector, added
from hil.simulator.disturbances import Disturbances
from hil.simulator.scenario import Scenario
from uaro.modelling.model import Model
from uaro.sets import ConvexSet

# A plan's noise is about the state that the controller is given, which `fly` predicts from what we
# report, and counts from a start that was noisy too. The rest of the set is left for that.
NOISE_SHARE = 0.25
CONSTANTS, BIAS, NOISE = range(3)  # streams of random numbers


class Unknowns:
    """`constants` and `bias` are in the mission's units, and empty if it has none."""

    def __init__(
        self, model: Model | None, kind: str, seed: int, scenario: Scenario | None = None
    ) -> None:
        self._signals = model.vehicle.states if model and model.vehicle else ()
        self._kind, self._seed = kind, seed
        constants, bias, noise = (model.constants, model.bias, model.noise) if model else [None] * 3
        self.constants, self.bias = self._once(constants, CONSTANTS), self._once(bias, BIAS)
        self._noise = None if noise is None else self._draws(noise, NOISE, NOISE_SHARE)
        self._last: tuple[int, tuple[float, ...]] = (-1, ())
        self._chosen_noise = scenario.noise if scenario else ()
        if scenario:
            self.constants = scenario.constants or self.constants
            self.bias = scenario.bias or self.bias

    def noise(self, step: int) -> tuple[float, ...]:
        if chosen := self._chosen_noise:
            # Held through the hover, an angle's noise would be taken for a wind.
            share = NOISE_SHARE * (step in range(len(chosen)))
            return tuple(share * value for value in chosen[step % len(chosen)])
        if self._noise is not None and step != self._last[0]:
            self._last = step, self._noise.at(0, step)
        return self._last[1]

    def measured(self, motion: Motion, step: int) -> Motion:
        """No message reports the thrust, so its error is left out."""
        parts = [part for part in (self.bias, self.noise(step)) if part]
        if not parts:
            return motion
        errors = {
            signal.name: sum(values) / signal.scale
            for signal, *values in zip(self._signals, *parts, strict=True)
        }

        def off(true: Vector, *names: str) -> Vector:
            x, y, z = (errors.get(name, 0.0) for name in names)
            return added(true, (x, y, z))

        return replace(
            motion,
            position=off(motion.position, "forward", "right", "height"),
            velocity=off(motion.velocity, "forward_speed", "right_speed", "climb_rate"),
            angles=off(motion.angles, "roll", "tilt", "turn"),
            angle_rates=off(motion.angle_rates, "roll_rate", "tilt_rate", "turn_rate"),
        )

    def _once(self, allowed: ConvexSet | None, stream: int) -> tuple[float, ...]:
        if allowed is None:
            return ()
        if self._kind == "none":
            return tuple(allowed.centre.tolist())
        return self._draws(allowed, stream, 1.0).at(0, 0)

    def _draws(self, allowed: ConvexSet, stream: int, scale: float) -> Disturbances:
        seed = np.random.SeedSequence(self._seed, spawn_key=[stream]).generate_state(1).item()
        return Disturbances(allowed, self._kind, scale, seed)
