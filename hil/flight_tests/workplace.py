"""The scratch folder through which a campaign and the process of one flight talk."""

from pathlib import Path


class Workplace:
    """`name` is that of the flight's own folder, and so of its report."""

    def __init__(self, folder: Path, name: str) -> None:
        self.job, self.plan = folder / "job", folder / "plan"
        self.result, self.errors = folder / "result", folder / "errors"
        self.answer, self.flights = folder / "answer", folder / "flights"  # of `uaro fly`
        self.log = folder / name

    def last_error(self) -> str:
        lines = self.errors.read_text(errors="replace").strip().splitlines()
        return lines[-1] if lines else "It gave no reason."
