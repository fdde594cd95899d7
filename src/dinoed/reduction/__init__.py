"""Input and output bases."""
