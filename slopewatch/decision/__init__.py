"""From the hazards' findings to a level, a road state and sign demands. No I/O and no clock."""
