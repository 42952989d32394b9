"""The commands that are not stages, and what every command prints."""
