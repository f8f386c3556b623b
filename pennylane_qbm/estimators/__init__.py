"""The gradients from circuits, one per file, each with its transform."""
