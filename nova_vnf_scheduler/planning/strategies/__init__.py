"""The strategies that a chain or an operator can name."""
