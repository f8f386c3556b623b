"""The log probabilities of shots, and their gradient: one route for each form of state."""
