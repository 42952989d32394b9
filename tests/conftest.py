import os
import re

# The test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# So MPICH's own waits, which PETSc uses, must give way to the rank that they wait for.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# Marked `slow` by a match in `file::test[case]`, which can leave one case of a test in `make test`.
SLOW = [
    # Slurm, PETSc and real data
    r"test_slurm.py",
    r"test_petsc.py::(?!test_without)",
    r"test_real_fits.py",
    r"::test_(the_)?real_",
    # Whole workflows and examples
    r"test_installation.py",
    r"test_paper.py",
    r"test_manual.py::test_the_",
    r"::test_the_default_study_and_what_a_change_reruns",
    r"::test_results_from_outside_the_workflow",
    r"::test_a_mistake_under_snakemake",
    r"::test_the_later_stages_read_",
    r"test_release.py::test_(a_study|each_format|every_file|the_checkpoint|the_posterior)",
    r"test_release.py::test_(the_functions|nothing_stored).*\[(second|third)",
    r"rules/test_results.py",
    r"::test_a_newer_format_is_not_overwritten",
    r"::test_a_kill_leaves_one_fit_whole",
    # Several ranks, and kills
    r"test_ranks.py",
    r"test_faults.py::(?!test_a_study_too_large)",
    r"::test_the_command_on_three_ranks",
    # Many fits or samples
    r"test_calibration.py",
    r"test_lasting_results.py",
    r"test_(comparison|gallery|awkward_data).py",
    r"test_verdict.py::test_verdict\[(?!changes1-)",
    r"test_integration.py::test_(without_a_rule.*\[terms1|under_a_family_the_mode_moves)",
    r"test_leave_one_out.py::test_(a_familys_residuals|every_family|each_station)",
    r"::test_posterior_and_gradient_match_the_dense_ones\[(?!121)",
    r"::test_exact_means_sds_and_gradients\[220",
    r"test_terms.py::test_value_gradient_mean_and_sd\[(?!one time)",
    r"::test_(indices_are_those_of_plain_samples|every_use_of_a_replaced_fit)",
    r"::test_(an_update_is_close|a_year_of_zeros|the_verdict_on_values_that_need)",
    r"::test_(every_form_gives_the_same_values|rasters_stand_for_columns)",
    r"::test_(folds_that_did_not_converge|forecasts_by_lead|auto_meets_the_accuracy)",
    r"::test_finished_folds_survive_a_kill",
    r"test_tables.py::test_(any_way_of_saving|damage_never_crashes)",
    r"test_conventions.py::test_ugrid",
    r"::test_a_total_has_the_dense_distribution",
    r"::test_diagonal_newton_stops_by_the_papers_rule",
    r"::test_(a_fold_is_aligned|folds_from_python|a_losing_model_is_told)",
    r"::test_the_sparse_fallback_matches_too",
    r"::test_the_verdict_on_a_(poor_model|family_that)",
    r"::test_each_fold_is_a_fit_without_its_stations",
    r"test_lasting.py::test_sampled_gradients_and_the_information",
    r"test_lasting.py::test_the_mode_is_the_dense_one",
    r"::test_mode_and_intervals_match_the_dense_posterior\[(?!rbmc-fixed1)",
    r"::test_sampled_gradients_are_unbiased_with_the_noise_they_report\[(?!121-True)",
    r"::test_unbiased_with_the_error_it_reports\[(?!121-1-options0)",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(re.search(pattern, item.nodeid) for pattern in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def no_outside_network(tmp_path_factory):
    """No test may reach NOAA or the user's cache: other hosts go to a closed local port."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PARSINV_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("https_proxy", "http://127.0.0.1:9")
        patch.setenv("no_proxy", "127.0.0.1")
        yield
