"""The same as `dinoed train`."""

from dinoed.cli import script

if __name__ == "__main__":
    script("train")
