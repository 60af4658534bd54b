"""The subcommands of `hil`, one to a module."""
