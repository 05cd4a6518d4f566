"""What a chain should become. These decide, and write nothing."""
