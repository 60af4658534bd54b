"""The subcommands of `onboard`, one to a module."""
