"""Bounds on the error covariance of a nonlinear filter, from quadratic constraints."""
