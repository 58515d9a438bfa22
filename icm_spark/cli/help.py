"""How options look as flags, and in --help."""

import typing
from typing import Any, Literal

import click
from pydantic.fields import FieldInfo

from icm_spark.errors import flag
from icm_spark.options import TOPICS

EXAMPLES = {
    "demo": ["demo --report demo.html"],
    "select": [
        "select --edges edges.csv -k 50 --output seeds --report seeds.html",
        "select --table social.follows --reverse --model lt -k 50 --json",
        "select --network prepared --people crm.users --cost-column fee --budget 500",
    ],
    "evaluate": ["evaluate --edges edges.csv --seeds seeds.txt --certify"],
    "compare": ["compare --edges edges.csv -k 50 --algorithms ris,degree --informed-weight 0,1"],
    "inspect": ["inspect --edges edges.csv --people people.parquet --group-column city"],
    "learn": ["learn --edges follows.csv --log shares.csv --output learned --report check.html"],
    "prepare": ["prepare --edges lake/follows --reverse --output prepared"],
}


class Flag(click.Option):
    """An option that knows its place in --help."""

    def __init__(self, names: list[str], topic: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.topic = topic


class Command(click.Command):
    """Its help opens with examples, and lists the flags by topic."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(formatter, EXAMPLES[self.name or ""])
        for topic in (*TOPICS, "General"):
            flags = [p for p in self.get_params(ctx) if getattr(p, "topic", "General") == topic]
            if records := [record for p in flags if (record := p.get_help_record(ctx))]:
                with formatter.section(topic):
                    formatter.write_dl(records)


class Group(click.Group):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(formatter, [lines[0] for lines in EXAMPLES.values()])
        super().format_options(ctx, formatter)


def write_examples(formatter: click.HelpFormatter, lines: list[str]) -> None:
    with formatter.section("Examples"):
        formatter.write("".join(f"  icm-spark {line}\n" for line in lines))  # never folded


def shown(field: FieldInfo, key: str) -> str:
    """An option's `topic` or `metavar`."""
    assert isinstance(field.json_schema_extra, dict)
    return str(field.json_schema_extra[key])


def choices_of(field: FieldInfo) -> tuple[str, ...]:
    """The values that an option allows, if they can be listed."""
    kinds = (field.annotation, *typing.get_args(field.annotation))
    return next((typing.get_args(k) for k in kinds if typing.get_origin(k) is Literal), ())


def default_of(name: str, field: FieldInfo) -> str:
    """An option's default as a user would type it, or nothing."""
    default = field.default
    if default is None or default is False:
        return ""
    if default is True:
        return "on"
    if name.endswith("memory"):
        return f"{default >> 20}m"
    return ",".join(map(str, default)) if isinstance(default, tuple) else str(default)


def flag_of(name: str, field: FieldInfo) -> Flag:
    """The flag passes its text on unchecked: the option's own definition checks it."""
    topic, metavar = shown(field, "topic"), shown(field, "metavar")
    choices, default = choices_of(field), default_of(name, field)
    text = field.description or ""
    text += f" Any of: {', '.join(choices)}." if choices and metavar else ""
    text += f"  [default: {default}]" if default else ""
    if bool in (field.annotation, *typing.get_args(field.annotation)):
        return Flag([f"{flag(name)}/--no-{flag(name)[2:]}", name], topic, default=None, help=text)
    return Flag([flag(name), name], topic, metavar=metavar or f"[{'|'.join(choices)}]", help=text)
