"""Text to syntax tree. The grammar has numbers, names, operators and calls by name, no more."""

import re
from array import array
from functools import lru_cache
from typing import NoReturn

from hep_pileup._errors import Note, UsageError
from hep_pileup._expression.casts import CASTS, INTEGER_KINDS
from hep_pileup._expression.nodes import Call as Call
from hep_pileup._expression.nodes import Chain as Chain
from hep_pileup._expression.nodes import Name as Name
from hep_pileup._expression.nodes import Node as Node
from hep_pileup._expression.nodes import Number as Number

MAX_DEPTH = 40


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# From the loosest to the tightest binding, as in C. Python's `not` has the level of its own.
_LEVELS = [
    ("||",), ("&&",), ("not",), ("|",), ("&",), ("==", "!="), ("<", "<=", ">", ">="),
    ("<<", ">>"), ("+", "-"), ("*", "/", "//", "%"),
]  # fmt: skip
_LEVEL_OF = {operator: level for level, group in enumerate(_LEVELS) for operator in group}
_SPELLINGS = {"and": "&&", "or": "||", "not": "not", "**": "^"}
_CONSTANTS = {"true": 1, "True": 1, "kTRUE": 1, "false": 0, "False": 0, "kFALSE": 0}
_OPERANDS = ("number", "name", "quoted", "size")
_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>
        (?:0[xX][0-9a-fA-F]{1,16}|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
        (?:(?:[fF]|[uU]?[lL]{1,2}|[uU])\b)?
      )
    | @?(?P<size>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)@?(?:\.|->)(?:size|GetEntries(?:Fast)?)\(\s*\)
    | (?P<name>[A-Za-z_]\w*(?:(?:\.|::)[A-Za-z_]\w*)*\$?)
    | `(?P<quoted>[^`]+)`
    | (?P<operator>&&|\|\||\*\*|//|<<|>>|[<>=!]=|[-+*/%^&|!~<>()\[\],?:])
    | (?P<other>\S)
    )""",
    re.VERBOSE,
)


def parse(text: str, option: str, doubts: list[Note] | None = None) -> Node:
    """Parse `text`. `option` names it in messages. `doubts` gets what ROOT reads otherwise."""
    if not isinstance(text, str) or not text.strip():
        raise UsageError(f"{option} needs an expression as text, not {text!r}.")
    node, found = _parsed(text, option)
    if doubts is not None:
        doubts += found
    return node


# Variations and windows thus hold the very same nodes, which are quick to compare.
@lru_cache(256)
def _parsed(text: str, option: str) -> tuple[Node, list[Note]]:
    parser = _Parser(text, option)
    return parser.whole(), parser.doubts


def _is_comparison(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in COMPARISONS


def _number(word: str) -> float | int:
    """A literal of C. One that a double cannot hold exactly stays an integer, for use as a mask."""
    digits = word.rstrip("uUlL")
    if word[:2] in ("0x", "0X"):
        return int(digits, 16)
    if digits[-1] in "fF":
        return array("f", [float(digits[:-1])])[0]
    is_mask = digits.isdecimal() and 2**53 <= float(digits) <= 2**64 and len(digits) <= 20
    return int(digits) if is_mask and int(digits) < 2**64 else float(digits)


def _is_integer_cast(node: Node) -> bool:
    return isinstance(node, Call) and node.function.strip("()") in INTEGER_KINDS


class _Parser:
    def __init__(self, text: str, option: str) -> None:
        self.text, self.option = text, option
        self.tokens: list[tuple[str, str, int]] = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            word = match[kind]
            if kind in ("name", "operator") and word in _SPELLINGS:
                kind, word = "operator", _SPELLINGS[word]
            self.tokens.append((kind, word, match.start(str(match.lastgroup))))
        self.tokens.append(("end", "", len(text)))
        self.at = self.depth = 0
        self.bracketed: set[int] = set()
        self.integers: set[int] = set()
        self.doubts: list[Note] = []

    def whole(self) -> Node:
        node = self.expression()
        if self.tokens[self.at][0] != "end":
            self.unexpected()
        return node

    def expression(self) -> Node:
        node = self.binary(0)
        if not self.take("?"):
            return node
        self.deeper(1)
        chosen = self.expression()
        self.expect(":")
        node = Call("?", (node, chosen, self.expression()))
        self.deeper(-1)
        return node

    def binary(self, lowest: int) -> Node:
        self.deeper(1)
        node = Call("!", (self.binary(_LEVEL_OF["not"]),)) if self.take("not") else self.unary()
        while (level := self.level()) >= lowest:
            operators, operands = [], [node]
            while self.level() == level:
                operators.append(self.tokens[self.at][1])
                self.at += 1
                operands.append(self.binary(level + 1))
            if operators[0] in "&|":
                self.check_bitwise(operands)
            if operators[0] in ("==", "!="):
                for operand in filter(_is_comparison, operands):
                    self.need_brackets(operand, "ROOT and Python read a < b == c differently")
            self.compare_readings(operators, operands)
            node = Chain(tuple(operators), tuple(operands))
        self.deeper(-1)
        return node

    def unary(self) -> Node:
        operator = self.take("-", "+", "!", "~") or self.cast("(", ")")
        if not operator:
            return self.power()
        self.deeper(1)
        operand = self.unary()
        self.deeper(-1)
        if operator == "!" and self.is_bare(operand, "^"):
            self.doubt("!a^b", "!(a^b)", "(!a)^b")
        return operand if operator == "+" else Call(operator, (operand,))

    def cast(self, opening: str, closing: str) -> str | None:
        """Take the name of a type between two operators, and return the function that casts."""
        start, words = self.at, []
        if self.take(opening):
            while self.tokens[self.at][0] == "name":
                words.append(self.tokens[self.at][1].removeprefix("std::"))
                self.at += 1
            # Without an operand after it, it is a branch in brackets.
            if " ".join(words) in CASTS and self.take(closing) and self.starts_operand():
                return CASTS[" ".join(words)]
        self.at = start
        return None

    def starts_operand(self) -> bool:
        kind, word, _ = self.tokens[self.at]
        return kind in _OPERANDS or (kind == "operator" and word in ("(", "-", "+", "!", "~"))

    def power(self) -> Node:
        base = self.atom()
        if not self.take("^"):
            return base
        self.deeper(1)
        exponent = self.unary()
        self.deeper(-1)
        if isinstance(exponent, Call) and exponent.function == "^":
            self.need_brackets(exponent, "ROOT and Python read a^b^c differently")
        return Call("^", (base, exponent))

    def atom(self) -> Node:
        kind, word, _ = self.tokens[self.at]
        if self.take("("):
            node = self.expression()
            self.expect(")")
            self.bracketed.add(id(node))
            return node
        if kind not in _OPERANDS:
            self.unexpected()
        self.at += 1
        if kind == "number":
            number = Number(_number(word))
            if word.rstrip("uUlL").isdecimal():
                self.integers.add(id(number))
            return number
        if kind == "size":
            return Name(f"@{word}")
        if kind == "name" and word == "static_cast" and (function := self.cast("<", ">")):
            self.expect("(")
            operand = self.expression()
            self.expect(")")
            return Call(function, (operand,))
        if kind == "name" and word in _CONSTANTS:
            return Number(_CONSTANTS[word])
        if kind == "name" and self.take("("):
            arguments: list[Node] = []
            while not self.take(")"):
                if arguments:
                    self.expect(",")
                arguments.append(self.expression())
            return Call(word, tuple(arguments))
        indices: list[Node | None] = []
        while self.take("["):
            if self.take("]"):
                indices.append(None)
            else:
                indices.append(self.expression())
                self.expect("]")
        return Name(word, tuple(indices))

    def check_bitwise(self, operands: list[Node]) -> None:
        compared = list(filter(_is_comparison, operands))
        if len(compared) < len(operands):
            for node in compared:
                self.need_brackets(node, "ROOT and Python read a & b == c differently")

    def compare_readings(self, operators: list[str], operands: list[Node]) -> None:
        """Note where TTree::Draw groups a chain otherwise than C, or C divides otherwise."""
        if "%" in operators and {"*", "/", "%"} & set(operators[operators.index("%") + 1 :]):
            self.doubt("a % b / c", "(a % b) / c", "a % (b / c)")
        if operators[0] in ("<<", ">>"):
            if any(self.is_bare(operand, "+", "-", "%") for operand in operands):
                self.doubt("a << b + c", "a << (b + c)", "(a << b) + c")
            if len(operators) > 1:
                self.doubt("a << b << c", "(a << b) << c", "a << (b << c)")
        for operator, left, right in zip(operators, operands, operands[1:], strict=False):
            if operator == "<" and self.is_bare(left, "<<"):
                self.doubt("a << b < c", "(a << b) < c", "a << (b < c)")
            by_integer = id(right) in self.integers or _is_integer_cast(right)
            if operator == "/" and _is_integer_cast(left) and by_integer:
                note = Note(
                    f"{self.quoted()}: a division keeps its fraction here, as in TTree::Draw, "
                    "while C drops it in (int)a / 2. Write int(a / 2) or (int)a / 2.0."
                )
                self.doubts.append(note)

    def is_bare(self, node: Node, *operators: str) -> bool:
        """Whether one of `operators` stands at the top of `node`, without brackets around it."""
        if id(node) in self.bracketed:
            return False
        if isinstance(node, Chain):
            return any(each in operators for each in node.operators) or self.is_bare(
                node.operands[0], *operators
            )
        return isinstance(node, Call) and node.function in operators

    def doubt(self, pattern: str, ours: str, theirs: str) -> None:
        note = Note(
            f"{self.quoted()}: ROOT reads it otherwise. Here {pattern} means {ours}, "
            f"while TTree::Draw takes it for {theirs}. Add brackets."
        )
        self.doubts.append(note)

    def need_brackets(self, node: Node, reason: str) -> None:
        if id(node) not in self.bracketed:
            self.fail(f"{reason}; add brackets")

    def level(self) -> int:
        kind, word, _ = self.tokens[self.at]
        return _LEVEL_OF.get(word, -1) if kind == "operator" and word != "not" else -1

    def take(self, *operators: str) -> str | None:
        kind, word, _ = self.tokens[self.at]
        if kind != "operator" or word not in operators:
            return None
        self.at += 1
        return word

    def expect(self, operator: str) -> None:
        if not self.take(operator):
            self.unexpected(f"; expected {operator!r}")

    def deeper(self, step: int) -> None:
        self.depth += step
        if self.depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} levels deep")

    def unexpected(self, hint: str = "") -> NoReturn:
        kind, word, position = self.tokens[self.at]
        if kind == "end":
            self.fail(f"it ends too early{hint}")
        if word == "=":
            hint = "; write == to compare"
        self.fail(f"unexpected {word!r} at character {position + 1}{hint}")

    def fail(self, reason: str) -> NoReturn:
        raise UsageError(f"Cannot read {self.quoted()}: {reason}.")

    def quoted(self) -> str:
        shown = self.text if len(self.text) < 200 else self.text[:200] + "..."
        return f"{self.option} {shown!r}"
