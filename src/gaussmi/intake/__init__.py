"""A file becomes a Dataset."""
