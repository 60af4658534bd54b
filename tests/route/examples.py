"""What the tests of routes share."""

import dataclasses
import json
import math

from geographiclib.geodesic import Geodesic

IDENTIFIED = {
    "tilt_lag": (0.14, 0.24),
    "thrust_lag": (0.035, 0.09),
    "drag": (0.25, 0.6),
    "thrust_scale": (0.88, 1.12),
}
QUICK = IDENTIFIED | {"air": "light", "step": 0.2}  # plans in a second or two
# The line passes the pillar by 1.1 m, so the planner has to shift it.
PILLAR_ROUTE = IDENTIFIED | {
    "waypoints": [[0, 0, 3], [10, 0, 3], [10, 4, 4]],
    "speed": 3,
    "corridor": 1.2,
    "obstacles": [
        {"centre": [5, 1.5], "radius": 0.4, "name": "<b>pillar</b> $^$"},
        {"polygon": [[12.5, 0], [13, 0], [13, 4], [12.5, 4]], "top": 8},
    ],
}
HOME = (-33.9, 151.2, 40.0)


def degrees(north, east):
    line = Geodesic.WGS84.Direct(
        *HOME[:2], math.degrees(math.atan2(east, north)), math.hypot(north, east)
    )
    return line["lat2"], line["lon2"]


def at(north, east, up, command=16, first=(0, 0, 0, None), frame=3):
    return command, frame, [*first, *degrees(north, east), up]


def order(command, *values):
    return command, 2, [*values, *[0] * (7 - len(values))]


def qgc_plan(items, **more):
    entries = [
        {
            "type": "SimpleItem",
            "doJumpId": number,
            "command": command,
            "frame": frame,
            "params": values,
        }
        for number, (command, frame, values) in enumerate(items, 1)
    ]
    mission = {"plannedHomePosition": HOME, "items": entries, "firmwareType": 3, "vehicleType": 2}
    return json.dumps({"fileType": "Plan", "version": 1, "mission": mission, **more}, indent=1)


def waypoint_list(items):
    rows = [(16, 0, [0, 0, 0, 0, *HOME]), *items]
    lines = [
        "\t".join(map(str, [number, 0, frame, command, *(v or 0 for v in values), 1]))
        for number, (command, frame, values) in enumerate(rows)
    ]
    return "\n".join(["QGC WPL 110", *lines, ""])


def narrowed(plan, **promised):
    promise = dataclasses.replace(plan.route.promise, **promised)
    return dataclasses.replace(plan, route=dataclasses.replace(plan.route, promise=promise))
