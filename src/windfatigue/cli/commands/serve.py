"""`windfatigue serve`."""

from typing import Annotated

import typer

from windfatigue.cli.arguments import ModelArgument

app = typer.Typer()


@app.command()
def serve(
    model: ModelArgument,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free one.")
    ] = 8000,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Any but loopback needs a token in WINDFATIGUE_SERVE_TOKEN."
        ),
    ] = "127.0.0.1",
) -> None:
    """Answer predictions over HTTP.

    The server follows each promotion and rollback without a restart.
    """
    from contextlib import suppress

    from windfatigue.serving.app import run_server

    def ready(address: str) -> None:
        print(f"Serving {model} at {address} (see {address}/docs). Ctrl-C stops it.", flush=True)

    with suppress(KeyboardInterrupt):
        run_server(model, host, port, ready)
