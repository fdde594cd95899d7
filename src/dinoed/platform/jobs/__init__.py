"""One run of a command: its config, its workers and its folder."""
