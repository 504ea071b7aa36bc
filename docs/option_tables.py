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
    """A table for each group of options. An option stands in the first group that has it."""
    groups, takers = {}, {}
    for name, command in COMMANDS.items():
        for title, members in command.groups.items():
            for option in members:
                flag = "-o, " * (option.key == "output") + option.flag
                usage = f"{flag} {option.value or ''}" if option.on_command_line else option.key
                row = (f"`{usage.strip()}`", option.help + " (repeatable)" * option.many)
                if row not in takers:
                    groups.setdefault(title, []).append(row)
                takers.setdefault(row, []).append(name)
    return "\n\n".join(
        group(title, {row: takers[row] for row in rows}) for title, rows in groups.items()
    )


def group(title, takers):
    """It names the commands that take most of its options, and each option's exceptions."""
    usual = max(takers.values(), key=list(takers.values()).count)

    def exceptions(names):
        more, fewer = ([n for n in a if n not in b] for a, b in ((names, usual), (usual, names)))
        if len(more + fewer) >= len(names):
            return f"; only {', '.join(names)}"
        return f"; also {', '.join(more)}" * bool(more) + f"; not {', '.join(fewer)}" * bool(fewer)

    rows = [[usage, meaning + exceptions(names)] for (usage, meaning), names in takers.items()]
    return f"## {title.capitalize()}\n\nFor {', '.join(usual)}.\n\n" + table(
        ["option", "meaning"], rows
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
