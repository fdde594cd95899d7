"""The posterior given measurements."""
