"""The guarantee, measured with real packets in a wired sandbox."""
