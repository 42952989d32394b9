rule download:
    """Fetch GHCN files on the submitting node, which has the network."""
    output:
        flow.path("downloads.sha256"),
    log:
        flow.path("logs/download.log"),
    params:
        study=flow.settings("download"),
    localrule: True
    conda:
        ENV
    shell:
        flow.command("download")


rule extract:
    """Take the study's rows from one downloaded year."""
    input:
        flow.path("downloads.sha256"),
    output:
        flow.path("years/{year,[0-9]+}.nc"),
    log:
        flow.path("logs/extract-{year}.log"),
    params:
        study=flow.settings("extract"),
    resources:
        **by_input(0, extra_mb=1000),
    conda:
        ENV
    shell:
        flow.command("extract", "--year {wildcards.year}")


rule ingest:
    """Read the source into a grid of times and sites."""
    input:
        lambda wildcards: flow.files,
        [flow.path(f"years/{year}.nc") for year in flow.years],
        [flow.path("downloads.sha256")] if flow.downloads else [],
    output:
        flow.path("observations.nc"),
    log:
        flow.path("logs/ingest.log"),
    params:
        study=flow.settings("ingest"),
    resources:
        **by_input(6),
    conda:
        ENV
    shell:
        flow.command("ingest")
