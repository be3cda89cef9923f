"""The default method: its Jacobian and preconditioner, and the forces and response."""
