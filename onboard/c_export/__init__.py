"""A plan's policy as one C99 file and a header, for a microcontroller."""
