"""The paper's evidence, redrawn from real runs. Each module writes its figures and a table."""
