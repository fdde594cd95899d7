"""The same as `dinoed design`."""

from dinoed.cli import script

if __name__ == "__main__":
    script("design")
