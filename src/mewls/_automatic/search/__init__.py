"""Which rows are outliers, and where the curve bends or jumps. Start at `analysis.py`."""
