"""The subcommands of `offline`, one to a module."""
