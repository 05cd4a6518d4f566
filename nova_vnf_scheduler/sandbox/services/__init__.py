"""One module for each service, which creates its tables and then serves it.

Each runs in a child process, in the sandbox's directory. Doing both in one process imports the
service once, where its own management command would import it again.
"""
