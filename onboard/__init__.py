"""Plan to decisions: the controller, the flight loop, the recorder and export."""
