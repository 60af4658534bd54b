"""A flight's report: one HTML page that needs no network."""

from dataclasses import dataclass
from pathlib import Path

from hil.autopilot_logs.history import History
from hil.autopilot_logs.opening import Log, open_any_log
from hil.log_outputs import LOG_SUFFIXES
from hil.report import charts, pages
from hil.report.markup import printable
from onboard.flight_log import Flight
from onboard.flight_log.senders import Identity, find_vehicle
from uaro.files import write_atomically

PAGE = "report.html"

__all__ = ["Report", "write_report"]


@dataclass(frozen=True)
class Report:
    page: Path
    verdict: str
    log: Log
    vehicle: Identity | None


def write_report(log_path: Path, page: Path | None = None, system: int | None = None) -> Report:
    """Report on a flight's folder, a `.tlog`, or an autopilot's own log.

    The page goes into the folder by default; for a file, into the current one under its name.
    """
    log = open_any_log(log_path)
    with charts.style():
        if isinstance(log, Flight):
            vehicle = _flown_vehicle(log, system)
            verdict, text = pages.flight_page(log, vehicle)
            page = page or log.folder / PAGE
        elif isinstance(log, History):
            vehicle = log.vehicle_of(system)
            verdict, text = pages.history_page(log, log_path.name)
        else:
            vehicle = find_vehicle(log, system)
            verdict, text = pages.telemetry_page(log, vehicle, log_path.name)
    if page is None:
        named = log_path.suffix.lower() in LOG_SUFFIXES
        page = Path(f"{log_path.stem if named else log_path.name}.html")
    write_atomically(page, text.encode())
    return Report(page, printable(verdict), log, vehicle)


def _flown_vehicle(flight: Flight, system: int | None) -> Identity | None:
    """Another vehicle on the link may have been busier than the one that was flown."""
    noted = flight.notes.get("vehicle")
    if system is None and isinstance(noted, dict):
        heard = [sender.system for sender in flight.telemetry.senders()]
        system = noted["system"] if noted.get("system") in heard else None
    return find_vehicle(flight.telemetry, system)
