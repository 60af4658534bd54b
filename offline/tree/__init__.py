"""The shape for few uncertain values: inputs at the nodes of a tree, and rows on its paths."""
