"""Tables as people save them, and the sensors in them."""
