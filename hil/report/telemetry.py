"""The section on the whole log: track, height, speed, attitude, thrust and battery."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from hil import geodesy, rotations
from hil.autopilot_logs.history import Signals
from hil.report import charts
from hil.report.markup import Html, section
from onboard.flight_log import Tlog
from onboard.flight_log.senders import Identity
from uaro.arrays import Array

HEIGHT, SPEED, ATTITUDE = "height (m)", "speed (m/s)", "attitude (°)"
THRUST, BATTERY = "thrust (%)", "battery (V)"
OVER_GROUND = "over ground"
ORIGIN, HOME = "the estimator's origin", "home"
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
    ground: str  # what the height counts from

    @classmethod
    def of(cls, track: Array, panels: dict[str, list[Curve]], ground: str) -> "Streams":
        drawn = {title: [c for c in curves if len(c.values)] for title, curves in panels.items()}
        return cls(track, drawn, ground)

    def largest(self, title: str, label: str) -> float:
        peaks = (np.nanmax(curve.values) for curve in self.panels[title] if curve.label == label)
        return float(next(peaks, np.nan))


_Reader = Callable[..., list[Array]]  # a message's name and fields, to its times and their values


def read_streams(log: Tlog, vehicle: Identity) -> Streams:
    def read(name: str, *fields: str) -> list[Array]:
        found = log.messages(name, vehicle.sender)
        return [found.elapsed_s, *(charts.finite(found[field]) for field in fields)]

    track, panels, ground = _motion(read)
    return Streams.of(track, panels | {ATTITUDE: _attitude(read), **_power(read)}, ground)


def logged_streams(signals: Signals) -> Streams:
    time_s, (north, east, down, *velocity) = signals.motion.time_s, signals.motion.values.T
    thrust, battery = signals.thrust, signals.battery_v
    angles = rotations.roll_and_pitch(signals.attitude.values)
    panels = {
        HEIGHT: [Curve.of("", time_s, -down)],
        SPEED: _speeds(time_s, *velocity),
        ATTITUDE: _angles(signals.attitude.time_s, *angles),
        THRUST: [Curve.of("", thrust.time_s, 100 * thrust.values[:, 0])],
        BATTERY: [Curve.of("", battery.time_s, battery.values[:, 0])],
    }
    return Streams.of(_thinned_track(north, east), panels, ORIGIN)


def _motion(read: _Reader) -> tuple[Array, dict[str, list[Curve]], str]:
    fix_s, north, east, down = read("LOCAL_POSITION_NED", "x", "y", "z")
    globe_s, latitude, longitude, above_mm = read(
        "GLOBAL_POSITION_INT", "lat", "lon", "relative_alt"
    )
    name, scale, fixed = "LOCAL_POSITION_NED", 1.0, latitude != 0
    # Older firmware sends the local position for only a part of a flight.
    if _seconds_covered(globe_s[fixed]) > 1.5 * _seconds_covered(fix_s) or not len(fix_s):
        name, scale, fix_s, down = "GLOBAL_POSITION_INT", 0.01, globe_s, -above_mm / 1e3
        north, east = geodesy.north_and_east(latitude[fixed] / 1e7, longitude[fixed] / 1e7)
    track, height = _thinned_track(north, east), Curve.of("", fix_s, -down)
    fix_s, *velocity = read(name, "vx", "vy", "vz")
    panels = {HEIGHT: [height], SPEED: _speeds(fix_s, *(scale * part for part in velocity))}
    return track, panels, ORIGIN if name == "LOCAL_POSITION_NED" else HOME


def _thinned_track(north: Array, east: Array) -> Array:
    rows = np.flatnonzero(np.isfinite(east + north))
    rows = rows[:: 1 + len(rows) // charts.MOST_POINTS]
    return np.column_stack([east[rows], north[rows]])


def _speeds(time_s: Array, north: Array, east: Array, down: Array) -> list[Curve]:
    return [Curve.of(OVER_GROUND, time_s, np.hypot(north, east)), Curve.of("up", time_s, -down)]


def _attitude(read: _Reader) -> list[Curve]:
    time_s, roll, pitch = read("ATTITUDE", "roll", "pitch")
    if not len(time_s):
        time_s, *turn = read("ATTITUDE_QUATERNION", "q1", "q2", "q3", "q4")
        roll, pitch = rotations.roll_and_pitch(np.column_stack(turn))
    return _angles(time_s, roll, pitch)


def _angles(time_s: Array, roll: Array, pitch: Array) -> list[Curve]:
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
        THRUST: [Curve.of("", *thrust)],
        BATTERY: [Curve.of("", time_s, battery_mv / 1e3)],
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
        title = f"height above {streams.ground} (m)" if title == HEIGHT else title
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
