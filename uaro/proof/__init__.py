"""Proving that a policy keeps a model's outputs within limits. docs/proof.md has the method."""
