"""Dash as far as possible in two seconds, and end slowly enough to hand back.

The problem has its own states, in its own units, and `uaro.Vehicle` says what they are on the
vehicle. It has no thrust input, so the flight loop holds the height.

    uaro plan examples/forward_dash.py -o dash.uaro
    uaro sim examples/forward_dash.py --autopilot ardupilot --listen udpin:127.0.0.1:14550 &
    uaro fly dash.uaro --connect udpout:127.0.0.1:14550 --arm --configure
"""

import math

import casadi as ca

import uaro

GRAVITY = 9.81  # m/s²
DRAG = 0.3  # 1/s
PITCH_LAG_S = 0.22
FINAL_SPEED = 1.0  # m/s

# Pitch is in degrees and positive nose up; the vehicle's tilt is in radians and nose down.
PITCH = uaro.Signal("tilt", scale=-180 / math.pi)


def motion(x, u, w):
    speed, pitch = x[1], x[2]
    push = -GRAVITY * ca.tan(pitch * math.pi / 180)
    return [speed, push - DRAG * speed + w[0], (u[0] - pitch) / PITCH_LAG_S]


problem = uaro.Problem(
    x0=uaro.Box([0.0, -0.1, -1.0], [0.0, 0.1, 1.0]),  # No hover is perfectly still.
    horizon=4,
    inputs=uaro.Box([-15.0], [15.0]),
    disturbances=uaro.Box([-0.7], [0.7]),
    dynamics=uaro.discretise(motion, 0.5, "rk4", substeps=5),
    cost=lambda x, u, w: -x[-1][0],
    constraints=lambda x, u, w: [x[-1][1] - FINAL_SPEED, -x[-1][1] - FINAL_SPEED],
    vehicle=uaro.Vehicle(
        states=["forward", "forward_speed", PITCH],
        inputs=[PITCH],
        tolerance=[0.1, 0.15, 4.0],
    ),
    state_names=["distance", "speed", "pitch"],
    input_names=["pitch_command"],
)
