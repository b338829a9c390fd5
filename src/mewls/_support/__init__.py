"""What every stage may use: errors, array types, compilation, threads, processes and safe writing."""
