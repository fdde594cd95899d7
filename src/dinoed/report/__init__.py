"""Figures, HTML pages, tables and terminal summaries."""
