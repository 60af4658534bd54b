"""The `uaro` command, and what its subcommands share."""
