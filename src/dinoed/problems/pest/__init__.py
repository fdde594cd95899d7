"""A problem from a PEST case. See docs/guides/pest.md."""
