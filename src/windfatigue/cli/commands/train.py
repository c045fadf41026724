"""`windfatigue train`, and `stage`, through which dvc.yaml trains."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from windfatigue.cli.arguments import argument, option
from windfatigue.cli.output import print_list, print_table
from windfatigue.errors import InputError
from windfatigue.workspace import GROUPS, TEMPLATE, Workspace

if TYPE_CHECKING:
    from windfatigue.training.recording import Result

app = typer.Typer()

_SHOWN_IN_FULL = 2


class _WithGroups(TyperCommand):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """From the files' names alone, as importing Hydra would make the help slow."""
        workspace = Workspace(TEMPLATE)
        with suppress(InputError):
            workspace = Workspace.find()
        workspace = workspace.with_config_dir(ctx.params.get("config_dir"))
        with formatter.section("Configuration groups (choose with GROUP=NAME)"):
            formatter.write_dl([(f"{g}:", ", ".join(sorted(workspace.options(g)))) for g in GROUPS])
        formatter.write_paragraph()
        formatter.write_text("Set any key with a.b=VALUE. --cfg job shows them all.")


@app.command(cls=_WithGroups)
def train(
    overrides: Annotated[
        list[str] | None,
        argument("[OVERRIDE...]", "Such as model=tcn data=wake seed=1. See conf/."),
    ] = None,
    multirun: Annotated[
        bool, typer.Option("--multirun", "-m", help="Run each combination: model=tcn,mlp.")
    ] = False,
    show_config: Annotated[
        bool, typer.Option("--show-config", help="The same as --cfg job --resolve.")
    ] = False,
    cfg: Annotated[
        str | None, option("job", "Print the configuration, and train nothing.", "--cfg", "-c")
    ] = None,
    resolve: Annotated[
        bool, typer.Option("--resolve", help="With --cfg, print the value of each ${...}.")
    ] = False,
    package: Annotated[
        str | None, option("KEY", "With --cfg, print only this part.", "--package", "-p")
    ] = None,
    config_dir: Annotated[
        str | None,
        option("DIR", "A further folder of config groups.", "--config-dir", "-cd", is_eager=True),
    ] = None,
    workers: Annotated[
        int | None, option("N", "The same as cluster.workers=N.", "--workers", min=1)
    ] = None,
    cluster: Annotated[
        str | None,
        option("NAME|ADDRESS", "A file of conf/cluster/ or a Dask scheduler.", "--cluster"),
    ] = None,
) -> None:
    """Fit, evaluate and register a model for each turbine."""
    words = list(overrides or [])
    if cluster and ":" in cluster:
        words += ["cluster=dask", f"cluster.address='{cluster}'"]
    elif cluster:
        words.append(f"cluster={cluster}")
    words += [f"cluster.workers={workers}"] if workers else []
    if cfg not in (None, "job", "all"):
        raise InputError(
            f"--cfg cannot be '{cfg}'. Use --cfg job, where `sweep` and `cluster` hold what "
            "Hydra's own sweeper and launcher would."
        )
    if cfg or show_config:
        from windfatigue.training.composition import shown

        workspace = Workspace.find().with_config_dir(config_dir)
        print(shown(workspace, words, multirun, resolve or show_config, package), end="")
        return
    if resolve or package:
        raise InputError("--resolve and --package go with --cfg job. Add that.")
    from windfatigue.api.models import run_training

    report_results(run_training(words, multirun, config_dir=config_dir))


@app.command(hidden=True)
def stage(
    name: Literal["check", "prepare", "train", "report"],
    overrides: Annotated[list[str] | None, typer.Argument(metavar="[OVERRIDE...]")] = None,
) -> None:
    """Run one stage of dvc.yaml. Use `dvc repro` rather than this."""
    from windfatigue.training import pipeline

    workspace, words = Workspace.find(), overrides or []
    if name == "check":
        print_list("The data passed its check, with warnings", pipeline.check(workspace, words))
    elif name == "prepare":
        print(f"Prepared {pipeline.prepare(workspace, words):,} rows.")
    elif name == "train":
        report_results(pipeline.train(workspace, words))
    else:
        pipeline.report(workspace)


def report_results(results: list["Result"]) -> None:
    """Print the metrics and verdicts, and then raise for any failure."""
    from windfatigue.training.recording import raise_failures

    done = [result for result in results if result.error is None]
    if len(done) > _SHOWN_IN_FULL:
        _print_overview(done)
    else:
        for result in done:
            _print_metrics(result)
    if registered := [result for result in done if result.version]:
        _print_next_steps(registered)
    raise_failures(results)


def _print_metrics(result: "Result") -> None:
    from windfatigue.registry.card import record_errors, with_interval

    assert result.fit is not None
    simulated = "simulated " if result.plan.dataset.schema.simulated else ""
    print(f"\n{result.label}, on {len(result.fit.tested):,} {simulated}test rows:\n")
    kind = result.fit.predictor.kind
    rows = [
        [
            target,
            with_interval(metrics, "r2", ".3f"),
            metrics["mae"],
            result.plan.task.targets[target].unit,
            f"{metrics['coverage']:.0%}",
            with_interval(metrics, kind.fatigue_error, "+.1%"),
        ]
        for target, metrics in result.fit.metrics.items()
    ]
    header = ["target", "R² (90 % interval)", "MAE", "unit", "coverage", kind.fatigue_heading]
    if any(by_record := list(map(record_errors, result.fit.metrics.values()))):
        header.append("by record")
        rows = [[*row, errors] for row, errors in zip(rows, by_record, strict=True)]
    print_table(header, rows)
    if cycles := list(filter(None, (m.get("fluctuation_r2") for m in result.fit.metrics.values()))):
        print(
            "\nR² counts each record's mean error, which makes no cycle. Without it, R² is "
            f"{min(cycles):.3f} to {max(cycles):.3f}."
        )
    print(f"\n{_verdict(result)}")


def _print_overview(results: list["Result"]) -> None:
    from windfatigue.prediction.metrics import overall

    rows = []
    for result in results:
        assert result.fit is not None
        means = overall(result.fit.metrics)
        shares = (means.get(name) for name in ("coverage", "abs_damage_error"))
        rows.append(
            [
                result.label,
                len(result.fit.tested),
                f"{means['r2']:.3f}" if "r2" in means else None,
                *(None if share is None else f"{share:.1%}" for share in shares),
                str(result.version) if result.version else None,
            ]
        )
    simulated = any(result.plan.dataset.schema.simulated for result in results)
    print(f"\nMeans over the targets, on the {'simulated ' * simulated}test rows:\n")
    print_table(["run", "rows", "R²", "coverage", "|damage error|", "registered as"], rows)
    print("", *map(_verdict, results), sep="\n")


def _verdict(result: "Result") -> str:
    verdict, version = result.verdict, result.version
    if verdict is None:
        return "Nothing is registered, as trainer.fast_dev_run only tries the steps of a run."
    if verdict.wins:
        return f"{version} is the champion. {verdict.reason}"
    text = f"{version} is registered, and the champion stays. {verdict.reason}"
    if not verdict.compared:
        text += (
            f" To decide by hand, see `windfatigue models {_quoted(result.model)}`, and then "
            f"`windfatigue promote {_quoted(str(version))} --champion --reason WHY`."
        )
    return text


def _print_next_steps(results: list["Result"]) -> None:
    names = {result.model for result in results}
    datasets = {result.plan.config.data.name for result in results}
    name = _quoted(datasets.pop() if len(names) > 1 and len(datasets) == 1 else results[-1].model)
    steps = {
        "ui": "compare runs",
        f"predict {name} FILE...": "predict",
        f"promote {name}": "put the champion in production",
    }
    width = max(map(len, steps))
    print("\nNext:")
    for command, purpose in steps.items():
        print(f"  {_quoted(_program())} {command:{width}}  # {purpose}")


def _quoted(word: str) -> str:
    return f'"{word}"' if " " in word else word


def _program() -> str:
    """As the user can type it, also when `make train` ran without the environment activated."""
    beside = shutil.which("windfatigue", path=str(Path(sys.executable).parent))
    if beside is None or shutil.which("windfatigue") is not None:
        return "windfatigue"
    return os.path.relpath(beside) if Path(beside).is_relative_to(Path.cwd()) else beside
