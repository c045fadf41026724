"""`windfatigue models`, `promote`, `rollback` and `ui`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import ModelArgument, ReasonOption
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.registry.history import Move
    from windfatigue.registry.store import Store

app = typer.Typer()


@app.command()
def models(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="A model or a dataset, for versions and history; NAME@3 for a model card.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the models, their aliases, metrics and history."""
    from windfatigue.registry.history import describe_models
    from windfatigue.registry.store import Store

    store = Store.open()
    if name and "@" in name:
        _print_cards(store, name, as_json)
        return
    with store.explained():
        found = describe_models(store, name)
    if as_json:
        print_json(found)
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
    from windfatigue.registry import promotion
    from windfatigue.registry.promotion import PromotionSettings
    from windfatigue.registry.store import Store
    from windfatigue.workspace import Workspace

    workspace = Workspace.find()
    thresholds = PromotionSettings.from_yaml(workspace.config_file("", "promotion"))
    store = Store.open(workspace)
    with store.explained():
        if champion:
            moves = promotion.crown(store, model, reason)
        else:
            moves = promotion.promote(store, model, thresholds, force=force, reason=reason)
    _print_moves(moves)
    if not moves:
        print(f"Nothing moved: {model} is {'champion' if champion else 'production'} already.")


@app.command()
def rollback(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A model or a dataset.")],
    reason: ReasonOption = "",
) -> None:
    """Undo the last promotion.

    The version before it is production again.
    """
    from windfatigue.registry.promotion import roll_back
    from windfatigue.registry.store import Store

    store = Store.open()
    with store.explained():
        _print_moves(roll_back(store, name, reason))


def _print_cards(store: "Store", reference: str, as_json: bool) -> None:
    from windfatigue.registry.card import as_markdown
    from windfatigue.registry.versions import resolve

    with store.explained():
        cards = [
            {"name": version.name, "version": version.number, **version.card(store)}
            for version in resolve(store, reference)
        ]
    if as_json:
        print_json(cards)
    else:
        print("\n".join(f"## {c['name']}@{c['version']}\n\n{as_markdown(c)}" for c in cards))


def _print_moves(moves: dict[str, "Move"]) -> None:
    for name, move in moves.items():
        before = f", in place of version {move.before}" if move.before else ""
        print(f"{name}@{move.after} is {move.alias}{before}.")


def _print_overview(models: list[dict[str, Any]]) -> None:
    def cell(model: dict[str, Any], alias: str) -> str | None:
        found = [version for version in model["versions"] if alias in version["aliases"]]
        if not found:
            return None
        r2 = "" if found[0]["r2"] is None else f", R² {found[0]['r2']:.3f}"
        return f"@{found[0]['version']} {found[0]['family']}{r2}"

    rows = (
        [
            model["name"],
            len(model["versions"]),
            cell(model, "champion"),
            cell(model, "production"),
            "simulated" if any(v["simulated"] for v in model["versions"]) else "",
        ]
        for model in models
    )
    print_table(["model", "versions", "champion", "production", "data"], rows)


def _print_model(model: dict[str, Any]) -> None:
    simulated = any(version["simulated"] for version in model["versions"])
    print(f"{model['name']}{' (simulated data)' * simulated}\n")
    keys = ["version", "aliases", "family", "r2", "abs_damage_error", "gate", "created", "run_id"]
    rows = ({**v, "aliases": ", ".join(v["aliases"])} for v in model["versions"])
    header = ["version", "aliases", "family", "R²", "|damage error|", "gate", "created", "run"]
    print_table(header, ([row[key] for key in keys] for row in rows))
    print()
    keys = ["when", "who", "action", "alias", "before", "after", "why"]
    print_table(keys, ([move[key] for key in keys] for move in model["history"]))
    print()


@app.command()
def ui(
    port: Annotated[
        int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="0 takes any free one.")
    ] = 5000,
) -> None:
    """Open MLflow's UI on the runs and models.

    It answers this machine only.
    """
    from contextlib import suppress

    from windfatigue.errors import redacted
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
