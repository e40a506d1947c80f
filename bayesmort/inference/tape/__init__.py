"""PyMC graphs as flat lists of instructions, run by one cached kernel: nothing is compiled per model.

`lowering` walks a graph, `builder` records instructions, `kernel` runs them forward and in reverse,
and `target` joins the three for a whole model.
"""
