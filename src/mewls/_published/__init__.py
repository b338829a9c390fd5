"""The paper's method. Its Algorithm 1 is in `continuation.py`."""
