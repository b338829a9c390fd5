"""The automatic mode: knots, smoothing, noise and stop, all chosen from the data."""
