"""The files of a flight folder and their version. See docs/reference/flight-logs.md."""

from uaro import contents

FORMAT = "uaro-flight"
VERSION = 1

JOURNAL = contents.JOURNAL
PLAN, TELEMETRY = contents.FLIGHTS_OWN
MCAP = "flight.mcap"
