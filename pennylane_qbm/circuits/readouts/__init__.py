"""The ways to measure expectation values."""
