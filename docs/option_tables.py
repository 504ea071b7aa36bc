"""Rewrite the tables of commands.md from the options' declarations."""

import re
from pathlib import Path

from hep_pileup._options.commands import COMMANDS

PAGE = Path(__file__).with_name("commands.md")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def commands():
    inputs = {"*": " INPUT...", "?": " FILE", None: ""}
    rows = [[f"`{name}{inputs[c.inputs]}`", c.help] for name, c in COMMANDS.items()]
    return table(["command", "does"], rows)


def options():
    """A table for each group of options, with the commands that take each option."""
    groups = {}
    for name, command in COMMANDS.items():
        for title, members in command.groups.items():
            for option in members:
                flag = "-o, " * (option.key == "output") + option.flag
                usage = f"{flag} {option.value or ''}" if option.on_command_line else option.key
                row = (f"`{usage.strip()}`", option.help + " (repeatable)" * option.many)
                groups.setdefault(title, {}).setdefault(row, []).append(name)
    return "\n\n".join(
        f"## {title.capitalize()}\n\n"
        + table(["option", "meaning", "for"], [[*row, ", ".join(n)] for row, n in rows.items()])
        for title, rows in groups.items()
    )


def updated(page):
    """`page` with fresh tables between its markers."""
    makers = {"commands": commands, "options": options}
    return re.sub(
        r"(<!-- begin (\w+).*?-->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n{makers[match[2]]()}\n\n{match[3]}",
        page,
        flags=re.S,
    )


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
