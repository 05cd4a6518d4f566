"""Where members go: the subtree search and the strategies. No I/O."""
