"""Three questions to the model: is the promise true, is a rival better, and does a single swap help?"""
