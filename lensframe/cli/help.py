"""`--help`: examples first, then the flags by task, each with the values that it takes."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from lensframe.cli.flags import RUNNING

_LONGEST_TERM = 32


class Command(TyperCommand):
    """Its `epilog` holds the examples, one a line."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """typer's own page gives types, such as <bool>, where a user looks for values."""
        _head(self, ctx, formatter)
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.params:
            is_argument = param.param_type_name == "argument"
            if not is_argument or getattr(param, "help", None):
                title = "Arguments" if is_argument else getattr(param, "rich_help_panel", None)
                groups.setdefault(title if isinstance(title, str) else "Options", []).append(
                    _row(param, is_argument)
                )
        _sections(formatter, dict(sorted(groups.items(), key=lambda item: item[0] == RUNNING)))


class Group(TyperGroup):
    """The page of `lensframe --help`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The commands by task."""
        _head(self, ctx, formatter)
        groups: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            headline = (command.help or "").partition("\n")[0]
            groups.setdefault(getattr(command, "rich_help_panel", ""), []).append((name, headline))
        groups["Options"] = [("--version", "Show the version."), ("--help", "Show this page.")]
        _sections(formatter, groups)
        formatter.write_paragraph()
        formatter.write_text("lensframe COMMAND --help shows a command's flags.")


def _head(command: Any, ctx: Any, formatter: Any) -> None:
    command.format_usage(ctx, formatter)
    formatter.write_paragraph()
    formatter.write_text(command.help or "")
    if command.epilog:
        # Not wrapped, so that each can be copied.
        formatter.write("\nExamples:\n")
        formatter.write("".join(f"  lensframe {line}\n" for line in command.epilog.splitlines()))


def _sections(formatter: Any, groups: dict[str, list[tuple[str, str]]]) -> None:
    widths = [len(term) for rows in groups.values() for term, _ in rows]
    width = max((each for each in widths if each <= _LONGEST_TERM), default=0)
    for title, rows in groups.items():
        with formatter.section(title):
            formatter.write_dl([(term.ljust(width), text) for term, text in rows], width)


def _row(param: Any, is_argument: bool) -> tuple[str, str]:
    text = param.help or ""
    if is_argument:
        return (param.metavar or param.name.upper()).strip("[]"), text
    names = ", ".join(sorted(param.opts, key=len))
    if param.is_flag:
        return names, text
    if param.required:
        text += " Required."
    elif param.default not in (None, [], ()) and "Default" not in text:
        text += f" Default: {param.default}."
    value = param.metavar or param.name.upper()
    return f"{names} {value}", text.strip()
