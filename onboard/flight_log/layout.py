"""The files of a flight folder and the version of their format. See docs/flight-logs.md."""

FORMAT = "uaro-flight"
VERSION = 1

JOURNAL = "flight.jsonl"
PLAN = "flight.plan"
TELEMETRY = "flight.tlog"
MCAP = "flight.mcap"
