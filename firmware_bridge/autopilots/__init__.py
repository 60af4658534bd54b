"""One module for each autopilot."""
