import pytest

import torchsaea as ts
from torchsaea.common import options
from torchsaea.experiments.published import published_mean, published_means


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (("maf1", 3, 50, "mcea-d", 500), (0.4235, "Horaguchi et al.", False)),
        (("MaF1", 3, 50, "MCEA-D: r_max = 10", 500), (0.4235, "Horaguchi et al.", False)),
        (("dtlz1", 3, 50, "k-rvea:generations=5", 300), (1167, "Sonoda and Nakata", False)),
        (("wfg2:n_position=2", 3, 50, "mcea-d", 300), (0.7214, "Sonoda and Nakata", False)),
        (("dtlz2", 3, 10, "samao", 300), (0.079, "Bhattacharjee et al.", True)),
        (("dtlz2", 3, 10, "samao:variant=ed-ed", 300), (0.074, "Bhattacharjee et al.", True)),
        (("dtlz2", 3, 10, "samao:variant=asf-ed", 300, 1, "hv"), (0.702, "Bhattacharjee et al.", True)),
    ],
)
def test_a_matching_case_has_its_mean(case, expected):
    assert published_mean(*case) == expected


@pytest.mark.parametrize(
    "case",
    [
        ("maf1:shift=1", 3, 50, "asf-de", 500),
        ("maf1", 4, 50, "asf-de", 500),
        ("maf1", 3, 51, "asf-de", 500),
        ("maf1", 3, 50, "asf-de:surrogate=gp", 500),
        ("maf1", 3, 50, "asf-de", 300),
        ("maf1", 3, 50, "asf-de", 500, 4),
        ("maf1", 3, 50, "asf-de", 500, 1, "igd_plus"),
        ("maf1", 3, 50, "mine:a=1,b", 500),
        ("dtlz1", 3, 50, "k-rvea", 300),
        ("wfg4", 4, 10, "samao", 300),
        ("wfg3", 3, 10, "samao", 300, 1, "hv"),
    ],
)
def test_any_difference_gives_no_mean(case):
    assert published_mean(*case) is None


def test_the_table_names_real_cases_once_each():
    means = published_means()
    assert means["source"].value_counts().tolist() == [2043, 1272, 1086]
    assert not means.duplicated(["problem", "n_obj", "n_var", "algorithm", "budget", "metric"]).any()
    assert {options.parse(spec)[0] for spec in means["algorithm"].unique()} <= set(ts.algorithm_names())
    for spec, n_obj, n_var in means.query("inferred")[["problem", "n_obj", "n_var"]].drop_duplicates().values:
        name, given = options.parse(spec)
        assert ts.get_problem(name, n_obj, n_var, **given).name == spec
