"""Eigensolvers, divided differences, quadratures and series. Nothing here knows a model."""
