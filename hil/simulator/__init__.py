"""A flight controller and its vehicle, in a process that is reached only through MAVLink.

`docs/simulator.md` specifies what it does on the wire.
"""

from hil.simulator.process import Simulator, running

__all__ = ["Simulator", "running"]
