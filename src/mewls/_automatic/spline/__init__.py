"""From the analysed rows to a spline, with its band, its parts and its path."""
