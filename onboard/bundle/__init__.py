"""A folder that flies one plan on a companion computer, with no compiler and no CasADi."""
