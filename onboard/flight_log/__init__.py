"""The flight folder: its format, and reading it and any `.tlog` back."""

from onboard.flight_log.folder import Flight, load_flight
from onboard.flight_log.mcap_export import write_mcap
from onboard.flight_log.tlog import Tlog, read_tlog

__all__ = ["Flight", "Tlog", "load_flight", "read_tlog", "write_mcap"]
