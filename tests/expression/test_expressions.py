"""The expression language, against a plain loop over events and against TTree::Draw."""

import itertools
import json
import math
import sys

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from real_root import run_script
from scipy import stats
from support import CASES, cells, counted, write_tree

import hep_pileup as hp
from hep_pileup._data.columns import chunks
from hep_pileup._expression.entries import entry_columns
from hep_pileup._expression.evaluate import Scope
from hep_pileup._expression.nodes import Chain
from hep_pileup._expression.parse import COMPARISONS, parse
from hep_pileup._expression.resolve import Names
from hep_pileup._expression.tmath import CONSTANTS
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.tables.arrays import Arrays
from hep_pileup._formats.events.trees import open_trees
from hep_pileup._formats.files import open_root

RNG = np.random.default_rng(0)
LENGTHS = RNG.integers(0, 5, 30)
COLUMNS = {
    "u": RNG.integers(0, 5, 30).astype(np.uint16),
    "i": RNG.choice([-128, -3, 0, 2, 127], 30).astype(np.int8),
    "f": RNG.choice([0.1, -2.5, 0, 3], 30).astype(np.float32),
    "b": RNG.random(30) < 0.5,
    "x": ak.unflatten(RNG.choice([0.1, -1, 2], LENGTHS.sum()).astype(np.float32), LENGTHS),
    "q": ak.unflatten(RNG.integers(0, 3, LENGTHS.sum()).astype(np.uint8), LENGTHS),
}
EVENTS = [{name: ak.to_list(column)[n] for name, column in COLUMNS.items()} for n in range(30)]


def evaluate(text, source=None):
    source = source or Arrays(COLUMNS)
    node, names = parse(text, "test"), Names({}, source.branches, source.aliases)
    names.add([node])
    scopes = (
        Scope(
            read | entry_columns(names.counters, "test", start, size), size, names.definitions, {}
        )
        for start, size, read in chunks(source, names.used)
    )
    return np.concatenate([scope.per_event(node).data.astype(float) for scope in scopes])


# Each generated expression is a pair: its text, and a plain function of (event, track).
BINARY = {
    "+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b,
    "/": lambda a, b: a / b if b else 0, "<": lambda a, b: a < b, ">=": lambda a, b: a >= b,
    "==": lambda a, b: a == b, "!=": lambda a, b: a != b,
    "&&": lambda a, b: bool(a and b), "and": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b), "or": lambda a, b: bool(a or b),
}  # fmt: skip
UNARY = {
    "-{}": lambda a: -a, "!{}": lambda a: not a, "not {}": lambda a: not a, "abs({})": abs,
    "TMath::Abs({})": abs, "sqrt({})": lambda a: math.sqrt(abs(a)), "np.floor({})": math.floor,
    "{}^2": lambda a: a * a, "{}**2": lambda a: a * a,
}  # fmt: skip


def grow(parts):
    def binary(operator, a, b):
        return f"({a[0]} {operator} {b[0]})", lambda *at: float(
            BINARY[operator](a[1](*at), b[1](*at))
        )

    def unary(pattern, a):
        return f"({pattern.format(a[0])})", lambda *at: float(UNARY[pattern](a[1](*at)))

    def choice(test, a, b):
        return f"({test[0]} ? {a[0]} : {b[0]})", lambda *at: (a if test[1](*at) else b)[1](*at)

    return (
        st.builds(binary, st.sampled_from(list(BINARY)), parts, parts)
        | st.builds(unary, st.sampled_from(list(UNARY)), parts)
        | st.builds(choice, parts, parts, parts)
    )


def over_tracks(name, function, part):
    def value(event, _):
        return float(function([part[1](event, t) + x for t, x in enumerate(event["x"])] or [0]))

    return f"{name}({part[0]} + x)", value


FLAT = st.sampled_from(
    [(name, lambda event, _, name=name: float(event[name])) for name in "uifb"]
    + [(text, lambda *_, text=text: float(text)) for text in ("0", "2", "0.1", "300", "1e-3")]
    + [("Length$(q)", lambda event, _: len(event["q"]))]
    + [("Alt$(x[1], 7)", lambda event, _: event["x"][1] if len(event["x"]) > 1 else 7)]
)
TRACK = st.sampled_from(
    [(name, lambda event, t, name=name: float(event[name][t])) for name in "xq"]
)
PER_TRACK = st.recursive(FLAT | TRACK, grow, max_leaves=4)
REDUCED = st.one_of(
    st.builds(over_tracks, st.just(name), st.just(function), PER_TRACK)
    for name, function in {"Max$": max, "Min$": min}.items()
) | PER_TRACK.map(
    lambda p: (f"Sum$({p[0]} > x)", lambda e, _: sum(p[1](e, t) > x for t, x in enumerate(e["x"])))
)


@settings(max_examples=400)
@given(st.recursive(FLAT | REDUCED, grow, max_leaves=6))
def test_against_a_plain_loop(expression):
    text, function = expression
    np.testing.assert_allclose(
        evaluate(text), [function(event, None) for event in EVENTS], rtol=1e-12
    )


PIECES = [
    "u", "x", "f", "1", "0.5", "(", ")", "[", "]", ",", ".", "+", "-", "^", "%", "<<", "&",
    "~", "<", "?", "lambda", "import",
    ":", " ", "'", '"', "`", "=", ";", "Sum$", "Alt$", "abs", "open", "eval", "exec",
    "__import__", "__class__", "os.system", "np.save", "u.tofile", "'out'", "not ", "1e999",
]  # fmt: skip
AUDITED = []
LISTENING = []
sys.addaudithook(lambda event, _: AUDITED.append(event) if LISTENING else None)


@pytest.mark.filterwarnings("ignore:.*ROOT reads it otherwise:hep_pileup.PileupWarning")
@settings(max_examples=1000)
@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text(max_size=12))
def test_no_text_calls_imports_or_writes_anything(text):
    hp.fill(
        COLUMNS, mult="u", count="Sum$(q)", cut="u >= 0"
    )  # Lets the libraries finish importing.
    AUDITED.clear()
    LISTENING.append(True)
    try:
        hp.fill(COLUMNS, mult="u", count="Sum$(q)", cut=text)
    except hp.PileupError:
        pass
    finally:
        LISTENING.clear()
    forbidden = ("exec", "compile", "import", "open", "os.", "subprocess.", "socket.", "ctypes.")
    assert not [event for event in AUDITED if event.startswith(forbidden)]


@pytest.mark.parametrize(
    "text", ["u.tofile('out')", "__import__('os')", "np.save(u, u)", "open(u)"]
)
def test_python_calls_are_refused(text, here):
    with pytest.raises(hp.UsageError):
        hp.fill(COLUMNS, mult="u", count=text)
    assert not list(here.iterdir())


def test_against_ttree_draw(by_root):
    drawn = json.loads((by_root / "drawn.json").read_text())
    assert len(drawn) > 60
    path = str(by_root / "zlib.root")
    with open_root(path) as directory:
        [tree] = open_trees(Store(path, directory), None)
        differing = [
            text
            for text, values in drawn.items()
            if len(values) != 5000
            or not np.allclose(evaluate(text, tree), values, rtol=1e-12, atol=1e-12)
        ]
    assert not differing


CALLS = [
    "Entry$", "LocalEntry$ % 7", "@v.size()", "v@.size()", "Max$(v)", "Min$(v)", "MaxIf$(v, q > 0)",
    "MinIf$(v, q)", "MaxIf$(q, v < 0)", "MinIf$(v, a > 9)", "MaxIf$(a, b > 3)", "(double)a / b",
    "min(Max$(v), 0)", "max(0, Max$(v))", "TMath::Min(Max$(v), 0.)", "TMath::Max(0., Max$(v))",
    "mask & (1 << 63)", "(mask & 0x8000000000000000) > 0",
    "(1 << (a + 44))", "TVector2::Phi_mpi_pi(x)", "TVector2::Phi_0_2pi(x)",
    "TMath::Range(-1., 2., x)",
    "TMath::Gaus(x)", "TMath::Gaus(x, b, c - 1)", "TMath::Gaus(x, b, c, 1)", "TMath::Even(a)",
    "TMath::BreitWigner(x, b, c)", "TMath::Poisson(a, b)", "TMath::Prob(x, b)", "TMath::Odd(a - 9)",
    "TMath::Binomial(a, b)", "TMath::Factorial(a - 2)", "TMath::Gamma(a + 0.5)", "TMath::Log2(b)",
    "TMath::LnGamma(b)", "TMath::Erf(x)", "TMath::Erfc(x)", "TMath::Freq(x)", "TMath::FloorNint(x)",
    "TMath::CeilNint(x)", "!a^b", "!(a - 2)^(c - 1)", "-a^c", "a ? b : c + d",
    *(f"a * TMath::{name}()" for name in CONSTANTS),
]  # fmt: skip
# All but >>, which TTree::Draw takes for the start of a histogram's name.
INFIX = ["||", "&&", "|", "&", "==", "!=", "<", ">=", "<<", "+", "-", "*", "/", "%", "^"]


def unbracketed():
    """Every pair of operators, and every three of those that give no condition."""
    texts = [f"a {p} b {q} c" for p, q in itertools.product(INFIX, repeat=2)]
    texts += [f"a {p} b {q} c {r} d" for p, q, r in itertools.product(INFIX[8:-1], repeat=3)]
    # ROOT crashes on a remainder by 0, so what may become the right side of one is at least 1.
    texts = [text.replace("% b", "% (b + 20)").replace("% c", "% (c + 4)") for text in texts]
    return [text for text in texts if text.count("%") < 2 and text.count("<<") < 3]


def is_range(node):
    return isinstance(node, Chain) and node.operators[0] in COMPARISONS and len(node.operands) > 2


def test_differences_from_ttree_draw_are_warned_of_or_refused(here):
    (here / "texts.json").write_text(json.dumps(CALLS + unbracketed()))
    run_script("draw_writer.py", here)
    drawn = json.loads((here / "drawn.json").read_text())
    silent, agreed, warned = [], set(), set()
    with open_root("draw.root") as directory:
        [tree] = open_trees(Store("draw.root", directory), None)
        for text, theirs in drawn.items():
            try:
                node = parse(text, "test", doubts := [])
            except hp.UsageError:
                continue
            if not theirs or is_range(node):
                continue
            if np.allclose(evaluate(text, tree), theirs, rtol=1e-8, atol=1e-12, equal_nan=True):
                agreed.add(text)
            elif doubts:
                warned.add(text)
            else:
                silent.append(text)
    # The bits of a negative number, and a shift by more than 63, as the manual lists them.
    assert silent == ["a | b - c", "a << b ^ c", "a - b | c"]
    assert set(CALLS) - agreed == {"!(a - 2)^(c - 1)"}
    assert len(agreed) > 300
    assert len(warned) > 50


EXPR_FILE = CASES / "expr.root"


@pytest.mark.parametrize(("cut", "passing"), [("(mask>>63)==1", 500), ("Max$(v)<2", 1000)])
def test_the_highest_bit_and_lists_with_nan(cut, passing):
    assert hp.fill(EXPR_FILE, mult="n", count="n", cut=cut).meta["events"] == passing


@pytest.mark.parametrize(
    ("cut", "plain"),
    [
        ("run%1000000/1000>=160", "(run%1000000)/1000>=160"),
        ("(1<<n+1)>10", "(1<<(n+1))>10"),
        ("w*(n>3)", "w*(n>3) != 0"),
    ],
)
def test_where_draw_and_c_disagree(cut, plain):
    with pytest.warns(hp.PileupWarning, match="ROOT reads it otherwise"):
        sample = hp.fill(EXPR_FILE, mult="n", count="n", cut=cut)
    assert len(sample.meta["warnings"]) == 1
    assert cells(sample) == cells(hp.fill(EXPR_FILE, mult="n", count="n", cut=plain))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("(int)f + (Int_t)-f * 2", lambda e: -int(e["f"])),
        ("static_cast<int>(f * 3) + Int_t(f)", lambda e: int(e["f"] * 3) + int(e["f"])),
        ("(unsigned char)i + (bool)u", lambda e: e["i"] % 256 + bool(e["u"])),
        ("double(u) / 2.f + 10u + 1ULL", lambda e: e["u"] / 2 + 11),
        ("(f == 0.1f) + 2 * (f == (float)0.1) + 4 * (f == 0.1)", lambda e: 3 * (0 < e["f"] < 1)),
        ("M_PI * x.size() + @q.size() + x->size()", lambda e: (math.pi + 2) * len(e["x"])),
        ("std::round(u / 2) - round(u / 2)", lambda e: (e["u"] + 1) // 2 - round(e["u"] / 2)),
        ("(u << 62 | 1) % 10", lambda e: ((e["u"] << 62 | 1) % 2**64) % 10),
        ("(u << 60 | 1) == 1152921504606846977", lambda e: e["u"] == 1),
    ],
)
def test_spellings_of_c(text, function):
    np.testing.assert_allclose(evaluate(text), [function(event) for event in EVENTS], rtol=1e-14)


def test_size_of_a_collection_of_objects():
    source = Arrays({"track": ak.zip({"x": COLUMNS["x"], "q": COLUMNS["q"]})})
    np.testing.assert_array_equal(evaluate("@track.size()", source), LENGTHS)


def test_division_of_integer_casts_warns():
    with pytest.warns(hp.PileupWarning, match="C drops it"):
        hp.fill(COLUMNS, mult="u", count="u", cut="(int)f / 2 > 1")


def test_entry_numbers_start_anew_in_each_file(here):
    for name in "ab":
        write_tree(f"{name}.root", {"u": COLUMNS["u"]}, baskets=3)
    expected = counted(*[[*range(30)] * 2] * 2)
    assert cells(hp.fill("?.root", mult="LocalEntry$", count="LocalEntry$")) == expected
    with pytest.warns(hp.PileupWarning, match="starts at 0 in each file"):
        assert cells(hp.fill("?.root", mult="Entry$", count="Entry$")) == expected


def test_random_numbers_are_uniform_and_independent():
    source = Arrays({"u": np.zeros(300_000)})
    first, second = evaluate("rndm()", source), evaluate("rndm(1)", source)
    assert 0 <= first.min() <= first.max() < 1
    assert stats.kstest(first, "uniform").pvalue > 0.001
    for a, b in [(first, second), (first[1:], first[:-1]), (first[1:], second[:-1])]:
        assert stats.chisquare(np.histogram2d(a, b, 20)[0].ravel()).pvalue > 0.001
    np.testing.assert_array_equal(evaluate("rndm", source), first)
    np.testing.assert_array_equal(evaluate("rndm", Arrays({"rndm": np.ones(3)})), 1)


def test_one_random_number_for_each_event():
    for count in ("rndm() != rndm()", "rndm != rndm", "rndm != rndm(0)"):
        with pytest.warns(hp.PileupWarning, match="the same number in all of them"):
            assert cells(hp.fill(COLUMNS, mult="1", count=count)) == {(1, 0): 30}
    named = hp.fill(COLUMNS, mult="r == r", count="r != rndm(1)", define="r=rndm")
    assert cells(named) == {(1, 1): 30}
    with pytest.raises(hp.UsageError, match="not one for each track"):
        hp.fill(COLUMNS, mult="u", count="Sum$(q && seen)", define="seen=rndm() < 0.8")


@pytest.mark.parametrize(
    ("python", "root"),
    [
        ("0 < u <= 3", "u > 0 && u <= 3"),
        ("(u > 1) & ~(f < 0) | b", "u > 1 && !(f < 0) || b"),
        ("u >> 1", "int(u / 2)"),
        ("not u > 1 and b", "!(u > 1) && b"),
        ("ak.sum(x > 0) + len(q)", "Sum$(x > 0) + Length$(q)"),
        ("any(q == 2) or all(x > 0)", "Sum$(q == 2) > 0 || Sum$(x <= 0) == 0"),
        ("np.where(b, u // 2, 0x10)", "b ? TMath::Floor(u / 2) : 16"),
    ],
)
def test_python_spelling(python, root):
    assert len(set(evaluate(root))) > 1
    np.testing.assert_array_equal(evaluate(python), evaluate(root))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u = 1", "write == to compare"),
        ("(u > 1", "ends too early"),
        ("u 1", "unexpected '1' at character 3"),
        ("u & 4 == 4", "add brackets"),
        ("u < 2 == b", "add brackets"),
        ("2^u^2", "add brackets"),
        ("sqr(u)", "Did you mean 'sqrt'"),
        ("abs(u, u)", "takes 1 argument"),
        ("x > 0", r"Reduce it with Sum\$"),
        ("~u", "negates a condition"),
        ("u[0]", "takes 0 index"),
        ("u.size()", "has no size"),
        ("rndm(u)", "takes a whole number"),
        ("MinIf$(x)", "takes 2 argument"),
        ("x[0] > 0", r"entry \d+.*does not have"),
        ("!(x[0] > 0) || u > 9", "does not have"),
        ("(" * 100 + "u" + ")" * 100, "nested more than 40"),
        ("-" * 5000 + "u", "nested more than 40"),
    ],
    ids=lambda value: value[:20],
)
def test_wrong_expressions(text, message):
    with pytest.raises(hp.PileupError, match=message):
        hp.fill(COLUMNS, mult="u", count="i", cut=text)


def test_missing_elements_may_be_guarded():
    kept = [event for event in EVENTS if event["x"] and event["x"][0] > 0]
    sample = hp.fill(COLUMNS, mult="u", count="q[0]", cut="Length$(x) > 0 && x[0] > 0")
    assert cells(sample) == counted([e["u"] for e in kept], [e["q"][0] for e in kept])


def test_long_lists_and_definitions():
    cut = " && ".join(f"u != {n}" for n in range(3, 3000))
    assert hp.fill(COLUMNS, mult="u", count="u", cut=cut).meta["events"] == (COLUMNS["u"] < 3).sum()
    # Expanded, this would have 2^40 terms.
    define = {"d0": "u"} | {f"d{n + 1}": f"max(d{n}, d{n})" for n in range(40)}
    assert cells(hp.fill(COLUMNS, mult="u", count="d40", define=define)) == counted(
        *[COLUMNS["u"]] * 2
    )
    with pytest.raises(hp.UsageError, match="a -> c -> a"):
        hp.fill(COLUMNS, mult="u", count="a", define=["a=c+1", "c=a"])
    with pytest.raises(hp.UsageError, match="nested more than 100"):
        hp.fill(COLUMNS, mult="u", count="d0", define={f"d{n}": f"d{n + 1}" for n in range(2000)})
