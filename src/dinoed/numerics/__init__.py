"""Linear algebra and geometry, which know nothing of sensors."""
