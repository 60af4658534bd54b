"""Plan to decisions: the controller, the flight loop, the recorder and export."""

from onboard.controller import Controller
from onboard.decision import Audit, Decision

__all__ = ["Audit", "Controller", "Decision"]
