"""A route as planner, controller and judges know it. See docs/reference/route-method.md."""
