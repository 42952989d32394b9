"""Under `parsinv run`, serial stages run in forks of a process that has done their imports.

Importing takes a stage one to two seconds, often longer than its work. Snakemake still starts
each stage's command, which hands its arguments, streams, folder and environment to the standby
process and waits for the result. A command that finds none, or is refused, does the work itself.
"""
