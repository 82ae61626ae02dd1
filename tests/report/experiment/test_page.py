"""What an experiment's page says first, and the LaTeX that it offers."""

import html
import re

import pytest

from torchsaea.report import page
from torchsaea.report.experiment.contents import ExperimentReport

LOW = [1, 2, 3, 4]
MIXED = [1.5, 2.5, 3.5, 4.5]
HIGH = [5, 6, 7, 8]


def in_each_case(n_cases, **runs):
    return {("p", 2, n_var, name): values for n_var in range(n_cases) for name, values in runs.items()}


@pytest.mark.parametrize(
    ("cells", "verdict"),
    [
        (
            in_each_case(8, a=HIGH, b=LOW),
            "By IGD, b has the best mean rank over 8 cases, 1.00. "
            "By the signed-rank tests, it is significantly better than a.",
        ),
        (
            in_each_case(2, a=LOW, b=HIGH),
            "By IGD, a has the best mean rank over 2 cases, 1.00. "
            "By the signed-rank tests, it is not significantly better than b.",
        ),
        (
            in_each_case(1, a=LOW, b=MIXED, c=HIGH) | {("unfinished", 2, 5, "c"): LOW},
            "By IGD, a is first in the one case that is ranked. "
            "By the rank-sum tests, it is significantly better than c, but not than b.",
        ),
        (
            in_each_case(1, a=HIGH, b=MIXED, c=LOW),
            "By IGD, c is first in the one case that is ranked. "
            "By the rank-sum tests, it is significantly better than a.",
        ),
        (in_each_case(3, a=LOW, b=HIGH, c=LOW), "By IGD, a and c share the best mean rank over 3 cases, 1.50."),
        (in_each_case(3, a=LOW, b=LOW), "By IGD, all the algorithms have the same mean rank over 3 cases."),
        (in_each_case(3, a=LOW), ""),
        ({("p", 2, 5, "a"): LOW, ("q", 2, 5, "b"): HIGH}, ""),
    ],
)
def test_the_headline_names_a_winner_and_claims_no_more_than_the_tests(experiment_of, cells, verdict):
    _, _, said = ExperimentReport(experiment_of(cells)).headline.partition(". ")
    assert said == verdict


@pytest.mark.usefixtures("unrendered")
def test_each_table_stands_beside_its_latex_as_text(experiment_of):
    report = ExperimentReport(experiment_of(in_each_case(1, **{"</pre><b>&amp;": LOW, "b": HIGH})))
    written = page.html("x", report)
    offered = re.findall(r'<button class="copy">Copy</button><pre>(.*?)</pre>', written, re.DOTALL)
    assert [html.unescape(text) for text in offered] == [table.latex() for table in report.tables]
    assert "<b>" not in written
