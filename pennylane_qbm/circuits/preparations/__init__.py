"""The ways to prepare a Gibbs state, one per file."""
