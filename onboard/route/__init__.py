"""Flying a route's plan. See docs/route-method.md."""
