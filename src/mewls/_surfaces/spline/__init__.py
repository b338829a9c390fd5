"""The tensor-product spline: its lattice, equations, solvers and smoothness."""
