"""`windfatigue study`."""

from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from windfatigue.cli.arguments import argument, output_option
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError
from windfatigue.workspace import Workspace

app = typer.Typer()


@app.command()
def study(
    name: Annotated[
        str | None, argument("[NAME]", "A file of conf/study/. Without one, list them.")
    ] = None,
    overrides: Annotated[
        list[str] | None, argument("[OVERRIDE...]", "For every variant, such as data=free.")
    ] = None,
    output: Annotated[
        Path | None, output_option("PATH", "An .html file or a folder. [default: outputs/studies/]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare variants of a run, and report on one page."""
    workspace = Workspace.find()
    if name is None:
        from windfatigue.studies.variants import Study

        studies = {key: Study.named(workspace, key) for key in sorted(workspace.options("study"))}
        if as_json:
            print_json([{"name": name, **each.model_dump()} for name, each in studies.items()])
        else:
            rows = [[name, len(each.variants), each.question] for name, each in studies.items()]
            print_table(["study", "variants", "question"], rows)
        return
    workspace.config_file("study", name)  # a misspelt name need not wait for the imports
    from windfatigue.studies.comparison import overview
    from windfatigue.studies.running import run_study

    report, page = run_study(workspace, name, overrides or [], output)
    if as_json:
        print_json({"path": page, **report.summary()})
    else:
        paired = report.paired
        print(f"\n{paired.study.question}\n")
        for text in (*report.findings, *paired.caveats):
            print(fill(text, 100), end="\n\n")
        table = overview(paired)
        print(f"From {paired.extent}.\n{table.caption}:\n")
        print_table(table.header, table.rows)
        print(f"\nThe page is {page}, and is kept in run {report.run_id}.")
    for failure in report.failures:
        if not isinstance(failure.error, InputError):
            raise failure.error  # our own fault, for which the traceback is the best report
    if report.failures:
        causes = "".join(f"\n  {each.subject}: {each.message}" for each in report.failures)
        raise InputError(f"The page lacks what failed:{causes}")
