"""Released import paths. The readers are in `bayesmort.readers`."""
