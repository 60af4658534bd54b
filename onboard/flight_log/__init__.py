"""The flight folder: its format, and reading it and any `.tlog` back."""
