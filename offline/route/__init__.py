"""Planning and proving a route. See docs/route-method.md."""
