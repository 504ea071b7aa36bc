"""The type of `meta` against the manual, and against results of every kind."""

import re
import types
import typing

import exact
import numpy as np
import pytest
from presented import labelled_result
from support import RELEASED, TOP

import hep_pileup as hp
from hep_pileup._data.meta import Meta

pytestmark = pytest.mark.filterwarnings("ignore::hep_pileup.PileupWarning")


def keys_within(kind):
    """The keys of a TypedDict and of those in it, but for a whole `meta`."""
    if kind is Meta:
        return set()
    if not typing.is_typeddict(kind):
        return {key for each in typing.get_args(kind) for key in keys_within(each)}
    hints = typing.get_type_hints(kind)
    return {*hints, *(key for each in hints.values() for key in keys_within(each))}


def test_the_manual_lists_the_keys_of_the_type():
    section = (TOP / "docs/files.md").read_text(encoding="utf-8").partition("### meta")[2]
    hints, listed = typing.get_type_hints(Meta), []
    for left, right in re.findall(r"^\| (`.*?) \| (.*) \|$", section, re.M):
        keys = re.findall(r"`(\w+)`", left)
        listed += keys
        inner = {name for key in keys for name in keys_within(hints[key])}
        if inner:
            assert set(re.findall(r"`(\w+)`", right)) == inner, keys
    assert sorted(listed) == sorted(hints)


def assert_conforms(value, kind, where):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        if value is not None:
            assert_conforms(value, arguments[0], where)
    elif typing.is_typeddict(kind):
        hints = typing.get_type_hints(kind)
        assert type(value) is dict, where
        assert kind.__required_keys__ <= value.keys() <= hints.keys(), where
        for key, item in value.items():
            assert_conforms(item, hints[key], f"{where}[{key!r}]")
    elif origin in (list, dict):
        assert type(value) is origin, where
        for item in value.values() if origin is dict else value:
            assert_conforms(item, arguments[-1], where)
    elif kind is not typing.Any:
        assert type(value) is kind or (kind, type(value)) == (float, int), where


def toy(alpha, seed):
    expected = 1e6 * exact.mix(exact.toy(), [1 - alpha, alpha])
    return exact.histogram(np.random.default_rng(seed).poisson(expected))


@pytest.mark.long
def test_results_of_every_kind_have_the_type(events):
    samples = [toy(alpha, seed) for seed, alpha in enumerate((0.02, 0.04, 0.06))]
    periods = [hp.correct(each, pileup="auto", order=2, replicas=10) for each in samples[:2]]
    glauber = exact.histogram(1e6 * exact.paper_model(mu=0.35, collisions=2000))
    crowded = exact.crowd(exact.mix(exact.toy(), [0.95, 0.05]), 0.003)
    results = [
        *periods,
        hp.combine(periods),
        hp.extrapolate(samples, order=2, replicas=0),
        hp.unfold(samples[0]),
        hp.unfold(exact.histogram(1e8 * crowded), pileup="auto"),
        hp.unfold(hp.read(RELEASED / "result_v3.root").sample, pileup="auto"),
        hp.unfold(glauber, alpha=0, glauber=True, glauber_events=2000, glauber_start=20),
        labelled_result(),
        hp.correct(
            samples[0], alpha=0.02, order=2, replicas=0, edges=[5], baryons=50, derived="x=C2 - C1",
            response=1e4 * np.eye(30),
        ),
        *(hp.read(path) for path in RELEASED.glob("[ru]*.root")),
    ]  # fmt: skip
    for result in results:
        assert_conforms(result.meta, Meta, "meta")
    met = {key for result in results for key in result.meta}
    assert set(Meta.__annotations__) - met == {"q_terms_corrected"}
