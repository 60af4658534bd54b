"""The section on the whole log: track, height, speed, attitude, thrust and battery."""

from collections.abc import Callable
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

    @classmethod
    def of(cls, label: str, elapsed_s: Array, values: Array) -> "Curve":
        return cls(label, *charts.thinned(elapsed_s, values))


@dataclass(frozen=True)
class Streams:
    """What a log holds of a vehicle's motion. A missing stream has no curves."""

    track: Array  # east and north, m
    panels: dict[str, list[Curve]]

    def largest(self, title: str) -> float:
        curves = self.panels[title]
        return float(np.nanmax(curves[0].values)) if curves else np.nan


HEIGHT, SPEED = "height (m)", "speed (m/s)"


_Reader = Callable[..., list[Array]]  # a message's name and fields, to its times and their values


def read_streams(log: Tlog, vehicle: Identity) -> Streams:
    def read(name: str, *fields: str) -> list[Array]:
        found = log.messages(name, vehicle.sender)
        return [found.elapsed_s, *(charts.finite(found[field]) for field in fields)]

    track, panels = _motion(read)
    panels |= {"attitude (°)": _attitude(read), **_power(read)}
    return Streams(
        track,
        {title: [c for c in curves if len(c.values)] for title, curves in panels.items()},
    )


def _motion(read: _Reader) -> tuple[Array, dict[str, list[Curve]]]:
    fix_s, north, east, down = read("LOCAL_POSITION_NED", "x", "y", "z")
    globe_s, latitude, longitude, above_mm = read(
        "GLOBAL_POSITION_INT", "lat", "lon", "relative_alt"
    )
    name, scale, fixed = "LOCAL_POSITION_NED", 1.0, latitude != 0
    # Older firmware sends the local position for only a part of a flight.
    if _seconds_covered(globe_s[fixed]) > 1.5 * _seconds_covered(fix_s) or not len(fix_s):
        name, scale, fix_s, down = "GLOBAL_POSITION_INT", 0.01, globe_s, -above_mm / 1e3
        latitude, longitude = latitude[fixed] / 1e7, longitude[fixed] / 1e7
        north = (latitude - latitude[:1]) * METRES_PER_DEGREE
        turn = (longitude - longitude[:1] + 180) % 360 - 180
        east = turn * METRES_PER_DEGREE * np.cos(np.radians(latitude))
    rows = np.flatnonzero(np.isfinite(east + north))
    rows = rows[:: 1 + len(rows) // charts.MOST_POINTS]
    track, height = np.column_stack([east[rows], north[rows]]), Curve.of("", fix_s, -down)
    fix_s, north, east, down = read(name, "vx", "vy", "vz")
    speeds = {"over ground": np.hypot(north, east), "up": -down}
    return track, {
        HEIGHT: [height],
        SPEED: [Curve.of(label, fix_s, scale * speed) for label, speed in speeds.items()],
    }


def _attitude(read: _Reader) -> list[Curve]:
    time_s, roll, pitch = read("ATTITUDE", "roll", "pitch")
    if not len(time_s):
        time_s, w, x, y, z = read("ATTITUDE_QUATERNION", "q1", "q2", "q3", "q4")
        roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))
    return [
        Curve.of("roll", time_s, np.degrees(roll)),
        Curve.of("pitch", time_s, np.degrees(pitch)),
    ]


def _power(read: _Reader) -> dict[str, list[Curve]]:
    time_s, share = read("ATTITUDE_TARGET", "thrust")
    thrust = (time_s, 100 * share) if len(share) else read("VFR_HUD", "throttle")
    time_s, battery_mv = read("SYS_STATUS", "voltage_battery")
    battery_mv[(battery_mv == NO_VOLTAGE) | (battery_mv == 0)] = np.nan
    return {
        "thrust (%)": [Curve.of("", *thrust)],
        "battery (V)": [Curve.of("", time_s, battery_mv / 1e3)],
    }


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
            series = curve.elapsed_s, curve.values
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
    axes.plot(*track.T, color=charts.FLOWN, linewidth=1)
    axes.plot(*track[0], "o", color=charts.GOOD)
    middle = (track.max(axis=0) + track.min(axis=0)) / 2
    reach = max(0.55 * np.ptp(track, axis=0).max(), 1.0, 1e-6 * np.abs(middle).max())
    axes.set(xlim=middle[0] + [-reach, reach], ylim=middle[1] + [-reach, reach], aspect="equal")
    axes.set(title="north (m), from the dot", xlabel="east (m)", anchor="N")
