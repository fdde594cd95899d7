"""Only for configs that release 0.1.0 saved, which name a class in here. The commands are in `dinoed.platform`."""
