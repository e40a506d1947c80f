"""The models `adaptive`, `joint` and `relative`, and the learning of their hyperparameters."""
