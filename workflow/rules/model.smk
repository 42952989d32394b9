rule mesh:
    """Triangulate the sites' domain."""
    input:
        flow.path("observations.nc"),
        lambda wildcards: flow.mesh_file,
    output:
        flow.path("mesh.nc"),
    log:
        flow.path("logs/mesh.log"),
    params:
        study=flow.settings("mesh"),
    resources:
        **by_input(0),
    conda:
        ENV
    shell:
        flow.command("mesh")


rule project:
    """Build A_s, A_t and the covariates."""
    input:
        flow.path("observations.nc"),
        flow.path("mesh.nc"),
    output:
        flow.path("projection.nc"),
    log:
        flow.path("logs/project.log"),
    params:
        study=flow.settings("project"),
    resources:
        **by_input(3),
    conda:
        ENV
    shell:
        flow.command("project")


rule partition:
    """Cut the field into subdomains."""
    input:
        flow.path("mesh.nc"),
        flow.path("projection.nc"),
    output:
        flow.path("partition.nc"),
    log:
        flow.path("logs/partition.log"),
    params:
        study=flow.settings("partition"),
    resources:
        **by_input(0),
    conda:
        ENV
    shell:
        flow.command("partition")
