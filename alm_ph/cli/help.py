"""How `--help` looks for every command: plain columns, no names of Python types, and an example."""

import re
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

# What stands for an option's value when the option names nothing better.
_PLACEHOLDERS = {"int": "N", "float": "NUMBER", "path": "PATH"}
_TYPE = re.compile(r" <(\w+)[^>]*>")


class PlainCommand(TyperCommand):
    """A command whose epilog holds its examples, one to a line."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            name, text = record
            if parameter.param_type_name == "argument":
                title = "Arguments"
                name = _TYPE.sub("", name)
            else:
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                name = _TYPE.sub(lambda found: f" {_PLACEHOLDERS.get(found[1], 'TEXT')}", name)
            sections[title].append((name, re.sub(r"\bx>=(?=\d)", "at least ", text)))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        examples = (self.epilog or "").splitlines()
        with formatter.section("Examples" if len(examples) > 1 else "Example"):
            for example in examples:
                formatter.write(f"  {example}\n")  # unwrapped, so that it can be copied
