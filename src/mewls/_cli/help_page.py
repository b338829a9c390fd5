"""The page that `--help` prints. Typer's own names Python types, such as `<bool>`, beside the flags."""

from inspect import cleandoc
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [param for param in self.params if param.param_type_name == "argument"]
        return [
            "[OPTIONS]",
            *(_spelling(own) if own.required else f"[{_spelling(own)}]" for own in arguments),
        ]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _print_page(self, ctx, {})


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        summaries = [(name, (own.help or "").partition("\n")[0]) for name, own in self.commands.items()]
        _print_page(self, ctx, {"Commands": summaries})


def _print_page(command: Any, ctx: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    from rich.console import Console
    from rich.panel import Panel
    from rich.table import Table

    for param in command.get_params(ctx):
        usual = "Arguments" if param.param_type_name == "argument" else "Options"
        title = param.rich_help_panel if isinstance(getattr(param, "rich_help_panel", None), str) else usual
        sections.setdefault(title, []).append((_spelling(param), param.help or ""))
    console = Console(markup=False, highlight=False)
    console.print(f"Usage: {ctx.command_path} {' '.join(command.collect_usage_pieces(ctx))}\n", style="bold")
    console.print(cleandoc(command.help or ""), end="\n\n")
    width = max(len(spelling) for rows in sections.values() for spelling, _ in rows)
    for title, rows in sections.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold cyan", min_width=width, no_wrap=True)
        for row in rows:
            table.add_row(*row)
        console.print(Panel(table, title=title, title_align="left", border_style="dim"))


def _spelling(param: Any) -> str:
    """What the user types: `FILE...`, `--json` or `-o, --output FILE`."""
    if param.param_type_name == "argument":
        return str(param.metavar or param.name.upper()) + "..." * (param.nargs != 1)
    names = ", ".join(sorted([*param.opts, *param.secondary_opts], key=len))
    return names if param.is_flag else f"{names} {param.metavar or 'VALUE'}"
