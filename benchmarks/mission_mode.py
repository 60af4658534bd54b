"""An autopilot's own mission mode on a route, in the air of a campaign's first flights.

python -m benchmarks.mission_mode examples/campaigns/px4_route.toml BINARY
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from benchmarks.tables import print_header, print_row
from hil import route_judge
from hil.firmware.ardupilot import ArduPilotSitl
from hil.firmware.px4 import Px4
from hil.flight_tests import campaign
from hil.flight_tests.trial import Trial
from hil.simulator.simulation import MANOEUVRE_MARK, Simulation
from hil.simulator.telemetry import HOME_LATITUDE, HOME_LONGITUDE
from hil.simulator.truth import Truth
from hil.simulator.wire import Message, Sender, Splitter, build, mavlink
from hil.true_path import TruePath
from uaro.arrays import Array
from uaro.route.course import Course

FLIGHTS = 3
TICK_US, BOOT_US, PATIENCE_US = 50_000, 30_000_000, 300_000_000
NEAR_M = 0.5  # of the first and last waypoints, between which a flight is timed
# Each one's Earth, its mission mode, and what lets that arm and take off with no pilot.
FIRMWARES = {
    "ardupilot": (ArduPilotSitl.EARTH_RADIUS_M, (3, 0), ("AUTO_OPTIONS=3",)),
    "px4": (Px4.EARTH_RADIUS_M, (4, 4), ("NAV_DLL_ACT=0", "COM_RC_IN_MODE=4")),
}


class _Station:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._splitter = simulation, Splitter()
        self._texts: list[str] = []
        self._sender = Sender(255, mavlink.MAV_COMP_ID_MISSIONPLANNER)

    def send(self, name: str, /, **fields: Any) -> None:
        self.pass_on(build(name, **fields))

    def pass_on(self, message: Message) -> None:
        self._simulation.hear(*Splitter().feed(self._sender.pack(message)))

    def command(self, number: int, *values: float) -> None:
        fields = {f"param{i + 1}": value for i, value in enumerate(values)}
        self.send("COMMAND_LONG", target_system=1, target_component=1, command=number, **fields)

    def until(self, done: Callable[[Message], object], again: Callable[[], None]) -> None:
        """`again` is called once a second."""
        simulation = self._simulation
        for tick in range(PATIENCE_US // TICK_US):
            if tick * TICK_US % 1_000_000 == 0:
                self.send("HEARTBEAT", type=mavlink.MAV_TYPE_GCS, autopilot=8)
                again()
            simulation.advance(simulation.now_us + TICK_US)
            messages = self._splitter.feed(b"".join(simulation.take_frames()))
            self._texts += [item.text for item in messages if item.get_type() == "STATUSTEXT"]
            if sum(bool(done(message)) for message in messages):
                return
        raise SystemExit(f"The autopilot did not fly its mission. It said: {self._texts[-5:]}")


def _items(course: Course, radius_m: float, speed_m_s: float | None) -> list[dict[str, Any]]:
    def at(command: int, place: Array, hold_s: float = 0.0) -> dict[str, Any]:
        north, east = np.degrees(place[:2] / radius_m) / [1, math.cos(math.radians(HOME_LATITUDE))]
        x, y = round(1e7 * (HOME_LATITUDE + north)), round(1e7 * (HOME_LONGITUDE + east))
        return {"command": command, "frame": 6, "x": x, "y": y, "z": place[2], "param1": hold_s}

    first, *others = course.places
    pace = {"command": mavlink.MAV_CMD_DO_CHANGE_SPEED, "frame": 2, "param1": 1, "param3": -1}
    items = [at(mavlink.MAV_CMD_NAV_TAKEOFF, first)]
    items += [at(mavlink.MAV_CMD_NAV_WAYPOINT, first, 3), pace | {"param2": speed_m_s or -1}]
    items += [at(mavlink.MAV_CMD_NAV_WAYPOINT, place) for place in others]
    return [*items, at(mavlink.MAV_CMD_NAV_WAYPOINT, others[-1], 3)]


def _flown(trial: Trial, course: Course, speed_m_s: float | None) -> tuple[Array, Array]:
    """The true times and places."""
    radius_m, mode, settings = FIRMWARES[trial.rig.options.autopilot]
    rig = trial.rig.with_options(parameters=(*trial.rig.options.parameters, *settings))
    items, target = _items(course, radius_m, speed_m_s), {"target_system": 1, "target_component": 1}
    items[:0] = items[:1] * (rig.options.autopilot == "ardupilot")  # It takes the first for home.
    with rig.assembled(trial.plant, Truth()) as simulation:
        tracker, station = simulation.track(0.1), _Station(simulation)
        simulation.power_up()

        def upload(message: Message) -> bool:
            if message.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
                item = {"seq": message.seq, "autocontinue": 1} | items[message.seq]
                station.send("MISSION_ITEM_INT", **target, **item)
            return bool(message.get_type() == "MISSION_ACK" and message.type == 0)

        def start() -> None:
            station.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *mode)
            station.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)

        station.until(lambda m: simulation.now_us > BOOT_US, lambda: None)
        station.until(upload, lambda: station.send("MISSION_COUNT", count=len(items), **target))
        station.until(lambda m: m.get_type() == "HEARTBEAT" and m.base_mode & 128, start)
        mark = mavlink.MAVLink_named_value_int_message(0, MANOEUVRE_MARK.encode(), 0)
        station.pass_on(mark)
        last = len(items) - 1
        station.until(
            lambda m: m.get_type() == "MISSION_ITEM_REACHED" and m.seq == last, lambda: None
        )
        rows = TruePath.rows_of(tracker.points, rig.options.track)
    return rows[:, 0], rows[:, 1:4] * [1, 1, -1]


def _figures(course: Course, time_s: Array, places: Array) -> tuple[float, ...]:
    from_m = np.linalg.norm(places[:, None, :2] - course.places[:, :2], axis=2)
    first, last = np.flatnonzero(from_m[:, 0] < NEAR_M)[-1], np.argmax(from_m[:, -1] < NEAR_M)
    line, flown = shapely.LineString(course.places[:, :2]), places[first:]
    return (
        time_s[last] - time_s[first],
        shapely.distance(line, shapely.points(flown[:, :2])).max(),
        from_m.min(axis=0).max(),
        route_judge.clearances_m(course.zones, flown).min(),
    )


def main(path: Path, binary: Path) -> None:
    given = campaign.read(path, binary)
    assert given.mission is not None and given.mission.route is not None
    route = given.mission.route
    print_header("speed", "mean time, s", "off the line, m", "corner missed by, m", "clearance, m")
    for speed_m_s in (route.speed, None):
        flights = (_flown(trial, route.course, speed_m_s) for trial in given.trials[:FLIGHTS])
        seconds, off, missed, clear = np.transpose([_figures(route.course, *f) for f in flights])
        worst = (f"{value:.2f}" for value in (off.max(), missed.max(), clear.min()))
        print_row(speed_m_s or "its default", f"{seconds.mean():.1f}", *worst)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
