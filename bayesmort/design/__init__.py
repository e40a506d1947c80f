"""A model bound to data: its cells, its identification and its graph."""
