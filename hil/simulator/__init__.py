"""A flight controller and its vehicle, in a process that is reached only through MAVLink.

See docs/reference/simulator.md.
"""

from hil.simulator.process import Simulator, running

__all__ = ["Simulator", "running"]
