"""From a request to a design that the model has judged."""
