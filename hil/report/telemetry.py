"""The section on the whole log: track, height, speed, attitude, thrust and battery."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from hil.report import charts
from hil.report.markup import Html, section
from onboard.flight_log import Tlog
from onboard.flight_log.senders import Identity
from uaro.arrays import Array

METRES_PER_DEGREE = 111_319.5
NO_VOLTAGE = 0xFFFF
_COLOURS = charts.FLOWN, charts.WARNING


@dataclass(frozen=True)
class Curve:
    label: str
    elapsed_s: Array
    values: Array


@dataclass(frozen=True)
class Streams:
    """What a log holds of a vehicle's motion. A missing stream has no curves."""

    track: Array  # east and north, m
    panels: dict[str, list[Curve]]

    def largest(self, title: str) -> float:
        curves = self.panels[title]
        return float(np.nanmax(curves[0].values)) if curves else np.nan


HEIGHT, SPEED = "height (m)", "speed (m/s)"


def read_streams(log: Tlog, vehicle: Identity) -> Streams:
    def read(name: str, *fields: str) -> list[Array]:
        found = log.messages(name, vehicle.sender)
        return [found.elapsed_s, *(charts.finite(found[field]) for field in fields)]

    fix_s, north, east, down, *velocity = read(
        "LOCAL_POSITION_NED", "x", "y", "z", "vx", "vy", "vz"
    )
    globe_s, latitude, longitude, above_mm, *velocity_cm = read(
        "GLOBAL_POSITION_INT", "lat", "lon", "relative_alt", "vx", "vy", "vz"
    )
    # Older firmware sends the local position for only a part of a flight.
    if _seconds_covered(globe_s[latitude != 0]) > 1.5 * _seconds_covered(fix_s) or not len(fix_s):
        fix_s, down, velocity = globe_s, -above_mm / 1e3, [part / 100 for part in velocity_cm]
        latitude, longitude = (part[latitude != 0] / 1e7 for part in (latitude, longitude))
        north = (latitude - latitude[:1]) * METRES_PER_DEGREE
        turn = (longitude - longitude[:1] + 180) % 360 - 180
        east = turn * METRES_PER_DEGREE * np.cos(np.radians(latitude))

    attitude_s, roll, pitch = read("ATTITUDE", "roll", "pitch")
    if not len(attitude_s):
        attitude_s, w, x, y, z = read("ATTITUDE_QUATERNION", "q1", "q2", "q3", "q4")
        roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))
    thrust_s, thrust = read("ATTITUDE_TARGET", "thrust")
    hud_s, throttle = read("VFR_HUD", "throttle")
    status_s, battery_mv = read("SYS_STATUS", "voltage_battery")
    battery_mv[(battery_mv == NO_VOLTAGE) | (battery_mv == 0)] = np.nan
    panels = {
        HEIGHT: [Curve("", fix_s, -down)],
        SPEED: [
            Curve("over ground", fix_s, np.hypot(velocity[0], velocity[1])),
            Curve("up", fix_s, -velocity[2]),
        ],
        "attitude (°)": [
            Curve("roll", attitude_s, np.degrees(roll)),
            Curve("pitch", attitude_s, np.degrees(pitch)),
        ],
        "thrust (%)": [
            Curve("", thrust_s, 100 * thrust) if len(thrust) else Curve("", hud_s, throttle)
        ],
        "battery (V)": [Curve("", status_s, battery_mv / 1e3)],
    }
    track = np.column_stack([east, north])
    return Streams(
        track[np.isfinite(track).all(axis=1)],
        {
            title: [curve for curve in curves if np.isfinite(curve.values).any()]
            for title, curves in panels.items()
        },
    )


def telemetry_section(streams: Streams, duration_s: float) -> Html:
    present = {title: curves for title, curves in streams.panels.items() if curves}
    missing = [title.partition(" ")[0] for title in streams.panels if title not in present]
    missing += [] if len(streams.track) else ["position"]
    finding = "The vehicle's own estimates, from the start of the log to its end."
    if missing:
        finding += f" The log has no {', no '.join(missing)}."
    if not present:
        return section("telemetry", "Telemetry", finding)
    first = int(len(streams.track) > 0)
    figure = charts.new_figure(max(2.8, 0.5 + 1.2 * len(present)))
    grid = figure.add_gridspec(len(present), first + 1, width_ratios=[1] * first + [2])
    if first:
        _track(figure.add_subplot(grid[: min(3, len(present)), 0]), streams.track)
    for row, (title, curves) in enumerate(present.items()):
        axes = figure.add_subplot(grid[row, first])
        for curve, colour in zip(curves, _COLOURS, strict=False):
            series = charts.thinned(curve.elapsed_s, curve.values)
            marker = "." if len(series[0]) < 30 else ""
            axes.plot(*series, color=colour, linewidth=1, marker=marker, label=curve.label)
        if curves[0].label:
            axes.legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, borderpad=0
            )
        axes.set(title=title, xlim=(0, max(duration_s, 1e-3)))
        axes.tick_params(labelbottom=row == len(present) - 1)
    axes.set_xlabel("time in the log (s)")
    picture = charts.inline(figure, "The vehicle's track, and its state over time", legend=False)
    return section("telemetry", "Telemetry", finding, picture)


def _seconds_covered(elapsed_s: Array) -> int:
    return len(np.unique(elapsed_s.astype(np.int64)))


def _track(axes: Axes, track: Array) -> None:
    shown = track[:: -(-len(track) // charts.MOST_POINTS)]
    axes.plot(*shown.T, color=charts.FLOWN, linewidth=1)
    axes.plot(*track[0], "o", color=charts.GOOD)
    middle = (shown.max(axis=0) + shown.min(axis=0)) / 2
    reach = max(0.55 * np.ptp(shown, axis=0).max(), 1.0, 1e-6 * np.abs(middle).max())
    axes.set(xlim=middle[0] + [-reach, reach], ylim=middle[1] + [-reach, reach], aspect="equal")
    axes.set(title="north (m), from the dot", xlabel="east (m)", anchor="N")
