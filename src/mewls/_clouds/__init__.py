"""Reading point clouds, and writing the curves found in them."""
