"""Takes the ordered input through the front ends and the estimator."""
