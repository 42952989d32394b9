"""What Snakemake needs: the table of stages, launching, and job requests."""
