"""Planning and proving a route. See docs/reference/route-method.md."""
