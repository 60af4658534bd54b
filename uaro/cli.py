"""`uaro.cli.main` runs the `uaro` command from Python."""

from uaro.shell.cli import main

__all__ = ["main"]
