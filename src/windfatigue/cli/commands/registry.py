"""The commands on what is registered: listing, promoting, reproducing and predicting with it."""

import logging
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import (
    CasesOption,
    ClusterOption,
    ModelArgument,
    ReasonOption,
    SetOption,
    argument,
    option,
    output_option,
    reading_with,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError, redacted, warn
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from datetime import datetime

    from windfatigue.api.models import AliasMove
    from windfatigue.registry.history import ModelListing
    from windfatigue.registry.store import Store

app = typer.Typer()
logger = logging.getLogger(__name__)

_SHOWN = ("r2", "rmse", "coverage", "damage_error")


@app.command()
def predict(
    model: ModelArgument,
    files: Annotated[
        list[Path], argument("FILE...", "Tables, simulation outputs, TurbSim fields, or a dataset.")
    ],
    output: Annotated[
        Path | None,
        output_option("FILE", "A .csv or .parquet file. [default: CSV on standard output]"),
    ] = None,
    cases: CasesOption = None,
    dels: Annotated[
        Path | None, option("FILE", "For a virtual sensor: write ten-minute DELs here too.")
    ] = None,
    workers: Annotated[
        int | None,
        option("N", "Turbines at a time. [default: 1, on all cores]", "--workers", min=1),
    ] = None,
    cluster: ClusterOption = None,
    overrides: SetOption = None,
) -> None:
    """Predict loads, with their bounds and expected damage."""
    from windfatigue.api.clusters import open_cluster
    from windfatigue.formats.tables import write_table
    from windfatigue.formats.tables.writer import write_batches
    from windfatigue.prediction.periods import ten_minute_table
    from windfatigue.registry.store import Store
    from windfatigue.registry.versions import open_model

    _check_outputs([path for path in (output, dels) if path], [*files, *filter(None, [cases])])
    loaded = open_model(Store.open(), model)
    if dels and loaded.kind.keeps_rows:
        raise InputError(f"--dels counts time histories, and {model} predicts none. Leave it out.")
    reading = reading_with(loaded.reading, overrides)
    with open_cluster(workers or (None if cluster else 1), cluster, threads=False) as pool:
        if dels:
            predictions = loaded.predict_parts(
                rows := loaded.read_files(files, reading, cases), pool
            )
            turbine = loaded.preparation.turbine
            write_table(ten_minute_table(rows, predictions.frame(), loaded.task, turbine), dels)
        else:
            predictions = loaded.predict_files(files, pool, reading, cases)
    write_batches(predictions.schema, predictions.batches(), output, loaded.description)
    for name, column in loaded.task.targets.items():
        logger.info("%s: %s", name, column.definition)
    if loaded.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    for note in predictions.notes:
        warn(note)
    if output:
        logger.info("Wrote %s rows to %s", f"{len(predictions):,}", output)


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace what is needed."""
    from windfatigue.formats.tables.writer import require_table_suffix

    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"--output and --dels both name {outputs[0]}. Give each its own file.")
    for path in outputs:
        require_table_suffix(path)
        if path.exists() and any(_is_read(path, source) for source in inputs):
            raise InputError(f"{path} is an input too, and would be lost. Name another output.")


def _is_read(path: Path, source: Path) -> bool:
    """`source` is a file, a folder, or a pattern that the shell has not expanded."""
    if source.is_dir():
        return path.resolve().is_relative_to(source.resolve())
    return (
        path.samefile(source) if source.exists() else path.absolute().match(str(source.absolute()))
    )


@app.command()
def models(
    name: Annotated[
        str | None,
        argument(
            "[NAME]", "A model or a dataset, for versions and history; NAME@3 for a model card."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the models, their aliases, metrics and history."""
    from windfatigue.registry.history import list_models
    from windfatigue.registry.store import Store

    store = Store.open()
    if name and "@" in name:
        _print_cards(store, name, as_json)
        return
    with store.explained():
        found = list_models(store, name)
    if as_json:
        print_json([_as_json(model) for model in found])
    elif not found:
        print("No model is registered yet. Train one with `windfatigue train`.")
    elif name is None:
        _print_overview(found)
    else:
        for model in found:
            _print_model(model)


@app.command()
def promote(
    model: ModelArgument,
    force: Annotated[
        bool, typer.Option("--force", help="Although it misses thresholds. Needs a reason.")
    ] = False,
    champion: Annotated[
        bool, typer.Option("--champion", help="Move champion instead. Needs a reason.")
    ] = False,
    reason: ReasonOption = "",
) -> None:
    """Check a version and put it in production.

    By default it is the champion.
    """
    if (force or champion) and not reason.strip():
        raise InputError(f"--{'force' if force else 'champion'} needs a --reason, to be recorded.")
    from windfatigue.api import models as api

    moves = api.crown(model, reason) if champion else api.promote(model, reason=reason, force=force)
    _print_moves(moves)
    if not moves:
        print(f"Nothing moved: {model} is {'champion' if champion else 'production'} already.")


@app.command()
def rollback(
    name: Annotated[str, argument("NAME", "A model or a dataset.")], reason: ReasonOption = ""
) -> None:
    """Undo the last promotion.

    The version before it is production again.
    """
    from windfatigue.api import models as api

    _print_moves(api.rollback(name, reason=reason))


def _print_cards(store: "Store", reference: str, as_json: bool) -> None:
    from windfatigue.registry.versions import resolve

    with store.explained():
        cards = [(version, version.card(store)) for version in resolve(store, reference)]
    if as_json:
        print_json([{"name": v.name, "version": v.number, **card.as_stored()} for v, card in cards])
    else:
        print("\n".join(f"## {version}\n\n{card.as_markdown()}" for version, card in cards))


def _print_moves(moves: list["AliasMove"]) -> None:
    for move in moves:
        before = f", in place of version {move.before}" if move.before else ""
        print(f"{move.model}@{move.after} is {move.alias}{before}.")


def _as_json(model: "ModelListing") -> dict[str, Any]:
    versions = [
        {
            "version": version.number,
            "aliases": version.aliases,
            "run_id": version.run_id,
            "created": _stamp(version.created),
            "simulated": version.simulated,
            **{key: version.tags.get(key) for key in ("family", "gate", "gate_reason")},
            **{key: version.metric(key) for key in ("r2", "abs_damage_error")},
        }
        for version in model.versions
    ]
    history = [
        move.model_dump(exclude={"format_version"}) | {"when": _stamp(move.when)}
        for move in model.history
    ]
    return vars(model) | {"versions": versions, "history": history}


def _stamp(moment: "datetime | None") -> str | None:
    return None if moment is None else f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def _print_overview(models: list["ModelListing"]) -> None:
    def cell(model: "ModelListing", alias: str) -> str | None:
        found = next((version for version in model.versions if alias in version.aliases), None)
        if found is None:
            return None
        r2 = "" if found.metric("r2") is None else f", R² {found.metric('r2'):.3f}"
        return f"@{found.number} {found.tags.get('family')}{r2}"

    rows = (
        [
            model.name,
            len(model.versions),
            cell(model, "champion"),
            cell(model, "production"),
            "simulated" if any(version.simulated for version in model.versions) else "",
        ]
        for model in models
    )
    print_table(["model", "versions", "champion", "production", "data"], rows)


def _print_model(model: "ModelListing") -> None:
    simulated, plain = any(version.simulated for version in model.versions), _as_json(model)
    print(f"{model.name}{' (simulated data)' * simulated}\n")
    keys = ["version", "aliases", "family", "r2", "abs_damage_error", "gate", "created", "run_id"]
    rows = ({**v, "aliases": ", ".join(v["aliases"])} for v in plain["versions"])
    header = ["version", "aliases", "family", "R²", "|damage error|", "gate", "created", "run"]
    print_table(header, ([row[key] for key in keys] for row in rows))
    print()
    keys = ["when", "who", "action", "alias", "before", "after", "why"]
    print_table(keys, ([move[key] for key in keys] for move in plain["history"]))
    print()


@app.command()
def ui(
    port: Annotated[
        int, option("PORT", "0 takes any free one.", "--port", min=0, max=65535)
    ] = 5000,
) -> None:
    """Open MLflow's UI on the runs and models.

    It answers this machine only.
    """
    from windfatigue.registry.store import Store
    from windfatigue.registry.ui import run_ui

    store = Store.open()
    if store.is_served:
        print(f"The runs are on a server, which has the UI: {redacted(store.uri)}")
        return
    with suppress(KeyboardInterrupt):
        run_ui(store, port, _announce)


def _announce(address: str, views: dict[str, str]) -> None:
    print(f"MLflow is at {address}. Ctrl-C stops it.", flush=not views)
    if views:
        lines = (f"  {dataset}: {link}" for dataset, link in views.items())
        print("The runs on each dataset, with their metrics:", *lines, sep="\n", flush=True)


@app.command()
def reproduce(
    run_id: Annotated[str, argument("RUN_ID", "As `windfatigue models NAME` lists it.")],
    as_json: JsonFlag = False,
) -> None:
    """Repeat a run on its recorded data, and compare.

    Exits 1 if the metrics differ.
    """
    from windfatigue.training import reproduction

    found = reproduction.reproduce(Workspace.find(), run_id)
    if as_json:
        print_json({"run_id": run_id, "reproduced": found.same, **asdict(found)})
    else:

        def mark(name: str) -> str:
            return "corrected since" if name in found.corrected else "differs"

        rows = (
            [target, name, value, found.repeated[target].get(name), "" if same else mark(name)]
            for target, values in found.recorded.items()
            for name, value in values.items()
            if not (same := found.agrees(target, name)) or name in _SHOWN
        )
        print_table(["target", "metric", "recorded", "now", ""], rows)
        verdict = "Reproduced: the metrics agree." if found.same else "The metrics differ."
        print(f"\n{verdict}", *found.changes, f"The new run is {found.new_run_id}.")
    if not found.same:
        raise typer.Exit(1)


@app.command()
def serve(
    model: ModelArgument,
    port: Annotated[int, option("N", "0 takes any free one.", min=0, max=65535)] = 8000,
    host: Annotated[
        str, option("ADDRESS", "Any but loopback needs a token in WINDFATIGUE_SERVE_TOKEN.")
    ] = "127.0.0.1",
) -> None:
    """Answer predictions over HTTP.

    The server follows each promotion and rollback without a restart.
    """
    from windfatigue.serving.app import run_server

    def ready(address: str) -> None:
        print(f"Serving {model} at {address} (see {address}/docs). Ctrl-C stops it.", flush=True)

    with suppress(KeyboardInterrupt):
        run_server(model, host, port, ready)
