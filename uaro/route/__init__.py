"""A route as the planner, the controller and the judges all know it. See docs/route-method.md."""
