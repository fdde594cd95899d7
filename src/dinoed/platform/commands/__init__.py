"""The command line: one module per command, and their launch through Hydra."""
