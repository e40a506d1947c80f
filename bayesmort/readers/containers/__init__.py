"""File formats, each turned into grids of text cells."""
