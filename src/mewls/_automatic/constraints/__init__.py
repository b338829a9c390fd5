"""Shapes, bounds and fixed points in the automatic mode. Start at `constrained.py`."""
