"""What the Snakemake workflow needs: its plan, its files, its jobs and its audit trail."""
