"""One rule for each entry of the table in src/parsinv/workflow/table.py."""

# Snakemake evaluates `shell` again inside each job, after this loop has ended. There it sets
# `rule` to the job's own rule, so the loop's variable must have that name.
for rule in RULES:

    rule:
        name:
            rule
        input:
            flow.inputs(rule),
            flow.own_files(rule, unchanged.get(RULES[rule].name, ())),
        output:
            flow.outputs(rule),
        log:
            flow.log(rule),
        params:
            study=flow.settings(rule),
        wildcard_constraints:
            year="[0-9]+",
        priority: int(rule == "check")
        localrule: RULES[rule].local
        threads: workflow.cores if flow.stages[rule].parallel and sites[rule].ranks is None else 1
        resources:
            **for_stage(flow.stages[rule], sites["optimize"].mpi or flow.mpiexec, sites[rule], RULES[rule].fits(study)),
        conda:
            ENV
        shell:
            flow.command(rule)

    workflow.get_rule(rule).docstring = RULES[rule].summary
