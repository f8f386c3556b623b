"""Training: ``fit`` with its optimizers and checkpoints, and ``qnode`` for loops of your own."""
