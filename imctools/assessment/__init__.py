"""Judge a controller on a plant, alone or beside others."""
