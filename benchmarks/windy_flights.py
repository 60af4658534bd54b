"""shaft-climb and gate-dash with their defaults on RotorPy, judged by the simulator's true state."""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import offline
import onboard
from benchmarks.tables import print_header, print_row
from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import Flight, FlightOptions, fly
from onboard.flight_log import load_flight
from uaro import Plan, missions
from uaro.command import progress
from uaro.evaluation import Evaluator

TOLERANCE = 1e-3
MOTION = ("forward", "right", "height", "forward_speed", "right_speed", "climb_rate")


@dataclass(frozen=True)
class Air:
    name: str
    speed_m_s: float = 0.0
    from_degrees: float = 0.0

    @property
    def words(self) -> list[str]:
        return [f"--wind={self.speed_m_s},{self.from_degrees}", f"--gust={self.speed_m_s / 4}"]


STILL, AHEAD, SIDE = Air("still"), Air("4 m/s, ahead", 4), Air("4 m/s, side", 4, 90)
CAMPAIGNS = {
    "shaft-climb": (STILL, AHEAD, SIDE, Air("8 m/s, ahead", 8)),
    "gate-dash": (STILL, SIDE),
}


def fly_once(
    mission: str, controller: onboard.Controller, air: Air, seed: int
) -> tuple[Flight, bool]:
    """The flight, and whether it kept its constraints and its bound in truth, at the samples."""
    autopilot = ("ardupilot", "px4")[seed % 2]
    words = mission, f"--autopilot={autopilot}", "--physics=rotorpy", f"--seed={seed}", *air.words
    with tempfile.TemporaryDirectory() as folder:
        with running(*words, "--lockstep") as simulator:
            options = FlightOptions(arm=True, configure=True, log=Path(folder))
            flight = fly(controller.plan, LinkOptions(simulator.url), options, controller)
        if flight.outcome != "completed" or flight.log is None:
            return flight, False
        times_s = load_flight(flight.log).time_s
    records = (record for record in simulator.truth() if record["kind"] == "sample")
    truth = {round(record["time_s"], 3): record["signals"] for record in records}
    states = np.array([[truth[round(t, 3)][name] for name in MOTION] for t in times_s])
    states[:, :3] -= states[0, :3]
    return flight, _kept(controller.plan, np.pad(states, ((0, 0), (0, 3))))


def _kept(plan: Plan, states: np.ndarray) -> bool:
    """These missions' outputs read neither the attitude, the inputs nor the disturbances."""
    unread = np.zeros((1, plan.model.horizon, 3))
    outputs = Evaluator(plan.model).outputs(states[None], unread, unread)[0]
    return bool(outputs[0] <= plan.bound + TOLERANCE and outputs[1:].max() <= TOLERANCE)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=6, help="for each row")
    count = max(1, parser.parse_args(words).flights)
    print_header(
        *("mission", "gusty air", "flights", "refused for the wind", "held in truth"),
        *("reported held and covered", "so reported, but broken"),
    )
    for mission, airs in CAMPAIGNS.items():
        with progress(f"Planning {mission}"):
            controller = onboard.Controller(offline.solve(missions.load(mission).problem))
        for air in airs:
            with progress(f"Flying {mission}, {air.name}"):
                flown = [fly_once(mission, controller, air, seed) for seed in range(count)]
            refused = sum("steady wind" in (flight.reason or "") for flight, _ in flown)
            said = np.array([f.guarantee_held and bool(f.estimate_covered) for f, _ in flown])
            kept = np.array([kept for _, kept in flown])
            print_row(
                mission, air.name, count, refused, kept.sum(), said.sum(), (said & ~kept).sum()
            )


if __name__ == "__main__":
    main()
