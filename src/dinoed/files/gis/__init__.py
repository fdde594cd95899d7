"""Polygons from a GIS, and points for one."""
