"""Bandwidth-guaranteed placement of service chains for OpenStack Nova."""
