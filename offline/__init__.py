"""Problem to plan, by nested local reduction, and plan to proof."""

from offline.planner import solve
from offline.proving.proof import Proof, prove

__all__ = ["Proof", "prove", "solve"]
