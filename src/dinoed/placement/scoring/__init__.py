"""The ways to score designs. Each puts utilities together for the search, the judge and the promise."""
