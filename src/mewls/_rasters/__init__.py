"""Grids of heights in files: GeoTIFF, NetCDF and tables."""
