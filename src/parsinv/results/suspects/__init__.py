"""Values and stretches of a record that are probably wrong."""
