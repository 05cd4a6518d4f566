"""The record of every reservation, in a database."""
