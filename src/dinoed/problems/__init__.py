"""Problems: a model, a prior and candidates, put together from settings and users' files."""
