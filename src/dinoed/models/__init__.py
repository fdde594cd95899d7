"""Forward models, priors, sensors and noise."""
