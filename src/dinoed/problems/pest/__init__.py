"""A problem from a PEST case. See docs/pest.md."""
