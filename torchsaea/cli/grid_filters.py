"""The options by which bench and report choose a part of an experiment."""

from typing import Annotated, Any

import typer

Algorithms = Annotated[list[str] | None, typer.Option("--algorithm", help="Only this algorithm. Repeat it, in order.")]
Problems = Annotated[list[str] | None, typer.Option("--problem", help="Only this problem, or suite. May be repeated.")]
Objectives = Annotated[list[int] | None, typer.Option("--n-obj", help="Only this M. May be repeated.")]
Variables = Annotated[list[int] | None, typer.Option("--n-var", help="Only this D. May be repeated.")]
Seeds = Annotated[int | None, typer.Option(help="Only the first so many seeds.")]
Make = Annotated[list[str] | None, typer.Option(help="Only this table or figure of the file's [make], or 'all'.")]


def chosen(
    algorithms: Algorithms, problems: Problems, n_obj: Objectives, n_var: Variables, seeds: Seeds
) -> dict[str, Any]:
    given = {"algorithms": algorithms, "problems": problems, "n_obj": n_obj, "n_var": n_var, "seeds": seeds}
    return {key: value for key, value in given.items() if value not in (None, [])}
