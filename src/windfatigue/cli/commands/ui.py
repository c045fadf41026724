"""`windfatigue ui`."""

from typing import Annotated

import typer

app = typer.Typer()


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
    from windfatigue.registry.interface import run_ui
    from windfatigue.registry.store import Store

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
