"""A venue to try things on: a moving market, robot counterparties and ready logins."""
