"""The classical engine: symmetry sectors, thermal states, and losses with their gradients."""
