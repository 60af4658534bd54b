"""Watching the guarantee's assumptions, in flight and afterwards."""
