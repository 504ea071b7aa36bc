"""The manual's table explains every warning that the package can give, and no other."""

import ast
import re

from support import TOP

SOURCES = {path: path.read_text(encoding="utf-8") for path in (TOP / "hep_pileup").rglob("*.py")}


def literal(node):
    """The text of an expression, with ... for each part that is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(map(literal, node.values))
    if isinstance(node, ast.BinOp):
        return literal(node.left) + literal(node.right)
    return node.value if isinstance(node, ast.Constant) else "..."


def texts():
    for source in SOURCES.values():
        for node in ast.walk(ast.parse(source)) if "Note(" in source else ():
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Note":
                yield literal(node.args[0])


def phrases():
    page = (TOP / "docs/warnings.md").read_text(encoding="utf-8")
    for said, meaning, remedy in re.findall(r"^\| (\".*) \| (.*) \| (.*) \|$", page, re.M):
        assert meaning.strip()
        assert remedy.strip()
        yield from re.findall(r'"(.*?)"', said)


def quotes(phrase, text):
    return re.search(".*".join(re.escape(part.strip()) for part in phrase.split("...")), text)


def test_the_table_and_the_warnings_agree():
    given, explained = list(texts()), list(phrases())
    assert len(given) > 50
    assert [text for text in given if not any(quotes(each, text) for each in explained)] == []
    assert [each for each in explained if not any(quotes(each, text) for text in given)] == []


def test_warnings_have_one_way_out():
    """mypy sees to it that `warn` gets nothing but a `Note`."""
    assert [path.name for path, text in SOURCES.items() if "warnings.warn" in text] == [
        "_errors.py"
    ]
