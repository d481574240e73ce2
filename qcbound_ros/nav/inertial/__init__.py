"""The error-state EKF, and the bounds on what its linearisation leaves out."""
