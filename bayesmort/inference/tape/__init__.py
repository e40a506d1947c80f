"""PyMC graphs as flat lists of instructions, run by one cached kernel: nothing is compiled per model.

`lowering` walks a graph, `builder` records instructions, `instructions` encodes them, `kernel` runs them
forward and in reverse in memory that `machine` owns, and `target` joins them for a whole model.
"""
