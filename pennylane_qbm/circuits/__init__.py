"""Gibbs states and targets as operations, and the experiments that measure them."""
