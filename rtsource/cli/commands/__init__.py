"""Each module adds its commands through ``register``, and imports heavy packages inside them."""
