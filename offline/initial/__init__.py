"""Where local reduction starts: relaxed optima, and the first policies fitted to them."""
