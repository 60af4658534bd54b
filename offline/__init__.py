"""Problem to plan: nested local reduction."""

from offline.planner import solve

__all__ = ["solve"]
