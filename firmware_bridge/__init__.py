"""MAVLink: link, telemetry, frames and commands."""
