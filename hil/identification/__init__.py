"""From logs to corridor-climb's parameters: what the vehicle does, and what is left over."""
