"""The automatic mode: a structural time series model with outliers. Start at `driver.py`."""
