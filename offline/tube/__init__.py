"""The shape for many uncertain values: a nominal trajectory with feedback."""
