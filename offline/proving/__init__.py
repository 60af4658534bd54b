"""Proving a plan, and what the planner learns from a proof that fails."""
