"""From a problem to a trained and tested surrogate."""
