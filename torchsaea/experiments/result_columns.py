"""The columns of an experiment's results and curves. docs/reference/experiment-file.md says what each means."""

# The columns that name a run. Every frame starts with them.
KEYS = ["problem", "n_obj", "n_var", "algorithm", "seed"]
# New columns go at the end, since a user's script may read results.csv by position.
COLUMNS = [
    *KEYS,
    *("budget", "batch_size", "igd", "igd_plus", "hv", "hv_exact", "front_size", "seconds", "cpu_seconds"),
    *("fit_seconds", "predict_seconds", "evaluate_seconds", "fits", "predictions"),
    *("spec", "device", "dtype", "source"),
    *("optimiser_cpu_seconds", "initial_sample", "near_repeats"),
    *("kendall", "feasible_share", "least_violation", "constraint_fits"),
    *("fit_cpu_seconds", "predict_cpu_seconds", "evaluate_cpu_seconds", "problem_spec"),
]
CURVE_COLUMNS = [*KEYS, "evaluations", "igd", "hv", "cpu_seconds", "kendall", "feasible_share", "least_violation"]
# The columns by which algorithms can be compared, besides the user's own metrics.
METRICS = ("igd", "igd_plus", "hv", "kendall", "feasible_share", "least_violation")
# The columns that come from an algorithm's meter and that a run keeps for each evaluation, since format 4.
METER_TOTALS = ("fits", "predictions", "constraint_fits", "fit_cpu_seconds", "predict_cpu_seconds")
