"""Everything that tests a controller: simulator, campaigns, verification, log analysis."""
