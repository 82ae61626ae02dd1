"""A run folder that is worked through tables, with no function and no algorithm at hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchsaea.problems.problem import Problem
from torchsaea.study.journal import Journal
from torchsaea.study.ledger import Trial
from torchsaea.study.result import Result, own_column, result_of
from torchsaea.study.tables.merge import merge
from torchsaea.study.tables.read import Table
from torchsaea.study.tables.write import write_result


@dataclass(frozen=True)
class Receipt:
    """What became of a table's rows, and the state of the run after them."""

    counts: dict[str, int]
    pending: list[int]
    result: Result
    front: Path
    evaluations: Path


def blank_table(problem: Problem, trials: Sequence[Trial]) -> dict[str, list[Any]]:
    """The columns id, the variables, and the results left empty."""
    designs = [trial.params for trial in trials]
    return (
        {own_column("id", problem): [trial.id for trial in trials]}
        | {name: [design[name] for design in designs] for name in problem.variables}
        | {name: [None] * len(trials) for name in problem.outputs}
    )


def tell_table(folder: Path, problem: Problem, table: Table) -> Receipt:
    """Record `table` in the run, and write its front.csv and evaluations.csv again."""
    with Journal(folder, problem) as journal:
        merged = merge(table, journal.ledger)
        journal.commit(merged.records)
        result = result_of(journal.ledger, folder)
        front, evaluations = write_result(result, folder)
    answers = [record["event"] for record in merged.records if "id" in record]
    counts = {
        "told": answers.count("tell"),
        "failed": answers.count("fail"),
        "imported": len(merged.records) - len(answers),
        "known": merged.known,
        "empty": merged.empty,
    }
    return Receipt(counts, list(journal.ledger.pending), result, front, evaluations)
