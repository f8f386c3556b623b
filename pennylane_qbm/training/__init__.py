"""Training: QNodes, the training loop, and what it returns."""
