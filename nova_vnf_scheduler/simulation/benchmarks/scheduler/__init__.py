"""nova-vnf bench scheduler: real Nova and Placement, on synthetic compute records."""
