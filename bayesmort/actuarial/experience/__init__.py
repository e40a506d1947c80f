"""From a scheme's own records to its exposure, its deaths against those expected, and its basis."""
