"""Circuits: Gibbs states, readouts and block encodings, and how they reach a device."""
