"""Geometry, the models with their Jacobians, and dense linear algebra."""
