"""From sources to observations: GHCN-Daily, tables, simulations and downloads."""
