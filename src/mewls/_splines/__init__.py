"""Spline algebra, the sweep over rows, and the solution that every solver hands back."""
