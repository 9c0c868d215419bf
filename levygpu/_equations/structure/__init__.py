"""What an equation is made of, that a scheme can use: square roots, and the drift's Jacobian."""
