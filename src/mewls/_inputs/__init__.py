"""The caller's data and options, checked and turned into rows and settings for the solvers."""
