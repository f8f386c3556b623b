"""The ways to compute a loss. Each gives the training loop an objective."""
