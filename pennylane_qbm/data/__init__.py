"""The data to learn, and the readers that load it."""
