"""Problem to plan, by nested local reduction, and plan to proof."""

from offline.planner import solve
from offline.proof import Proof, prove

__all__ = ["Proof", "prove", "solve"]
