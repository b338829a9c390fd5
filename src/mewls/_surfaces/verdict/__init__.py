"""Which points are blunders. Start at `driver.py`."""
