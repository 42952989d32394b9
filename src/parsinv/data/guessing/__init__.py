"""What `parsinv init --from` makes of a file that nobody has described."""
