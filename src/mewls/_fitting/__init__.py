"""The entry points that lead from the inputs through a solver to a result."""
