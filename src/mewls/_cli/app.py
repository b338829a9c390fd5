"""The commands, gathered under `mewls`."""

from typing import Annotated

import typer

import mewls
from mewls._cli.clean import clean
from mewls._cli.curves import curves
from mewls._cli.demo import demo
from mewls._cli.evaluate import evaluate
from mewls._cli.fit import fit
from mewls._cli.help_page import Command, Group
from mewls._cli.surface import surface

app = typer.Typer(
    cls=Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("clean", cls=Command, no_args_is_help=True)(clean)
app.command("fit", cls=Command, no_args_is_help=True)(fit)
app.command("eval", cls=Command, no_args_is_help=True)(evaluate)
app.command("curves", cls=Command, no_args_is_help=True)(curves)
app.command("surface", cls=Command, no_args_is_help=True)(surface)
app.command("demo", cls=Command)(demo)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"mewls {mewls.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Fit a smooth curve to data that hold outliers, and find and rank them. Try: mewls demo"""
