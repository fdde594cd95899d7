"""Candidates, their readings, and the noise of those."""
