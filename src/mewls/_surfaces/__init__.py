"""Surfaces z = f(x, y) through points with blunders. Start at `automatic.py` or `published.py`."""
