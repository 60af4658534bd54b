"""Many closed-loop runs of the real controller: verification, Monte Carlo, reproduction."""
