"""Local reduction: steps on the scenarios found so far, and the audit that decides a bound."""
