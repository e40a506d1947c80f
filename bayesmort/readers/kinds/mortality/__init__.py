"""Deaths and exposures, or rates, joined into one grid of populations, ages and years."""
