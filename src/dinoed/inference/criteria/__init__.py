"""Design criteria, one to a file. A new one is a new file and a line in `registry.py`."""
