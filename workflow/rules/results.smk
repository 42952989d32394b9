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
