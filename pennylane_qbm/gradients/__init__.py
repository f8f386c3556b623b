"""The gradient transforms, one per file, each with the method object that holds its options."""
