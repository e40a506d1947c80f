"""From applied recipes to the tidy rows of each kind of table."""
