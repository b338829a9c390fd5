"""A regular package, so that `curves` here does not mean benchmarks/curves.py."""
