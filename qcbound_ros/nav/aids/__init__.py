"""The aids. Each file holds one measurement's screening, model, Jacobian and remainder bound."""
