"""The dynamic program that finds the cheapest placement below a switch."""
