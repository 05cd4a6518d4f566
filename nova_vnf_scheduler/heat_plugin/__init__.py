"""A folder for heat-engine's `plugin_dirs`. Heat imports each module in it."""
