"""Gains that do not change with time, an observer's among them, from a linear model of the loop."""
