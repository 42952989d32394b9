rule plot:
    """Draw the maps."""
    input:
        flow.path("posterior.nc"),
    output:
        flow.path("maps/field.png"),
        flow.path("maps/fitted.png"),
        flow.path("maps/mesh.png"),
    log:
        flow.path("logs/plot.log"),
    params:
        study=flow.settings("plot"),
    resources:
        **by_input(0),
    conda:
        ENV
    shell:
        flow.command("plot")


rule predict_targets:
    """Predict at the places and times of a table."""
    input:
        flow.path("posterior.nc"),
        lambda wildcards: flow.targets,
    output:
        flow.path("predictions.nc"),
    log:
        flow.path("logs/predict_targets.log"),
    params:
        study=flow.settings("targets"),
    resources:
        **by_input(1),
    conda:
        ENV
    shell:
        flow.command("targets")


rule predict_grid:
    """Predict on a regular grid, and map it."""
    input:
        flow.path("posterior.nc"),
        lambda wildcards: flow.raster,
    output:
        flow.path("grid.nc"),
        flow.path("maps/grid.png"),
    log:
        flow.path("logs/predict_grid.log"),
    params:
        study=flow.settings("grid"),
    resources:
        **by_input(0.5),
    conda:
        ENV
    shell:
        flow.command("grid")


rule predict_gaps:
    """Predict the gaps in the stations' records."""
    input:
        flow.path("posterior.nc"),
    output:
        flow.path("gaps.nc"),
    log:
        flow.path("logs/predict_gaps.log"),
    params:
        study=flow.settings("gaps"),
    resources:
        **by_input(0.5),
    conda:
        ENV
    shell:
        flow.command("gaps")


rule summarize:
    """Take means over regions and periods from joint samples."""
    input:
        flow.path("posterior.nc"),
        partition=flow.path("partition.nc"),
    output:
        flow.path("summaries.nc"),
    log:
        flow.path("logs/summarize.log"),
    params:
        study=flow.settings("summarize"),
    threads: 1 if site.get("tasks") else workflow.cores
    resources:
        **by_partition(flow.mpiexec, site),
    conda:
        ENV
    shell:
        flow.parallel_command("summarize")


rule validate:
    """Score the predictions of the withheld data."""
    input:
        flow.path("posterior.nc"),
    output:
        flow.path("validation.nc"),
    log:
        flow.path("logs/validate.log"),
    params:
        study=flow.settings("validate"),
    resources:
        **by_input(1),
    conda:
        ENV
    shell:
        flow.command("validate")


rule report:
    """Write the one-page report."""
    input:
        flow.path("posterior.nc"),
        flow.path("maps/field.png"),
        flow.path("maps/fitted.png"),
        flow.path("maps/mesh.png"),
        [flow.path(name) for name in flow.optional_outputs],
    output:
        flow.path("report.html"),
    log:
        flow.path("logs/report.log"),
    params:
        study=flow.settings("report"),
    resources:
        **by_input(1),
    conda:
        ENV
    shell:
        flow.command("report")
