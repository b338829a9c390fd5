"""Tables, point clouds and saved models."""
