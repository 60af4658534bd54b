"""Problem to plan: nested local reduction."""
