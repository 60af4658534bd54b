"""The flight loop: from a plan and a link to a flown manoeuvre and its log."""

from onboard.flight.flying import fly
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Flight
from onboard.flight.preflight import LinkReport, check_link

__all__ = ["Flight", "FlightOptions", "LinkReport", "check_link", "fly"]
