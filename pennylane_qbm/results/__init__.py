"""A trained machine: what it predicts, its files and its plots."""
