"""A small, real OpenStack on loopback, for the demo, for trying things out and for the tests.

`runner.Sandbox` is the way in. The modules in `services` run in its child processes, and only
they import the OpenStack services.
"""
