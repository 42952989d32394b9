"""`snakemake paper` redraws the paper's evidence into results/paper/."""


rule paper:
    input:
        expand("results/paper/{name}.md", name=["ar1", "fixed", "theta", "estimators"]),


rule experiment:
    """Run one experiment on one core. It writes its figures beside its table."""
    output:
        "results/paper/{name,ar1|fixed|theta|estimators}.md",
    log:
        "results/paper/logs/{name}.log",
    resources:
        **by_input(0, extra_mb=1000),
    conda:
        ENV
    shell:
        flow.parsinv + " paper {wildcards.name} 2>&1 | tee {log:q}"
