"""A model's Gibbs state at given weights, in the cheapest form that its structure allows."""
