"""Flying a route's plan. See docs/reference/route-method.md."""
