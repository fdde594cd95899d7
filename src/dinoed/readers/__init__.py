"""Readers of users' files: tables, meshes, outlines and datasets."""
