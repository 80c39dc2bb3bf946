"""The methods that find the equilibrium, and the certificate that judges them."""
