rule optimize:
    """Find the mode of the hyperparameters."""
    input:
        flow.path("observations.nc"),
        flow.path("mesh.nc"),
        flow.path("projection.nc"),
        partition=flow.path("partition.nc"),
    output:
        flow.path("hyperparameters.nc"),
    log:
        flow.path("logs/optimize.log"),
    params:
        study=flow.settings("optimize"),
    threads: 1 if site.get("tasks") else workflow.cores
    resources:
        **by_partition(flow.mpiexec, site),
    conda:
        ENV
    shell:
        flow.parallel_command("optimize")


rule posterior:
    """Compute the means and sds."""
    input:
        flow.path("observations.nc"),
        flow.path("mesh.nc"),
        flow.path("projection.nc"),
        flow.path("hyperparameters.nc"),
        partition=flow.path("partition.nc"),
    output:
        flow.path("posterior.nc"),
    log:
        flow.path("logs/posterior.log"),
    params:
        study=flow.settings("posterior"),
    threads: 1 if site.get("tasks") else workflow.cores
    resources:
        **by_partition(flow.mpiexec, site),
    conda:
        ENV
    shell:
        flow.parallel_command("posterior")
