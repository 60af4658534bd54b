"""A problem's functions, traced, lifted and evaluated."""
