"""From logs to a built-in mission's parameters: what the vehicle does, and what is left over."""
