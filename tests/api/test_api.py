"""The public surface. Released lines of public_api.txt never change; new ones may be added."""

import dataclasses
import inspect
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from support import TOP, any_classes

import hep_pileup as hp
from hep_pileup._options.commands import COMMANDS


def described(name, function):
    yield name
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {index}"
        yield f"{name}({parameter.replace(annotation=parameter.empty)}{position})"


def surface():
    for module, prefix in ((hp, ""), (hp.plot, "plot.")):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield from described(prefix + name, item)
            elif inspect.isclass(item):
                yield f"{name}({', '.join(base.__name__ for base in item.__bases__)})"
                fields = [f.name for f in dataclasses.fields(item)] if item is hp.Result else []
                for member in [*fields, *(key for key in vars(item) if key[0] != "_")]:
                    value = getattr(item, member, None)
                    full = f"{name}.{member}"
                    yield from described(full, value) if callable(value) else [full]
    for name, command in COMMANDS.items():
        for option in command.options.values():
            yield (
                f"hep-pileup {name} {option.flag}"
                + " VALUE" * bool(option.value)
                + "..." * option.many
            )


def test_public_surface_is_pinned():
    pytest.importorskip("mplhep")
    pinned = (TOP / "tests/public_api.txt").read_text().splitlines()
    assert sorted(surface()) == sorted(pinned)


@pytest.mark.parametrize("name", ["fill", "correct", "unfold", "extrapolate", "simulate"])
def test_flags_are_the_keywords(name):
    flags = set(COMMANDS[name].options) - {"config", "json", "output", "force"}
    assert flags == set(inspect.signature(getattr(hp, name)).parameters) - {
        "inputs",
        "output",
        "force",
        "variations",
    }


def python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    return done.stdout, done.stderr


@any_classes
def test_missing_extras_say_what_to_install(events):
    hp.run(events, mult="mult", count="nProton", alpha=0, replicas=0).write("r.root")
    fill = "fill --mult m --count n -o out.root"
    commands = {
        "report r.root -o out.html": "plot",
        "export r.root -o out.tar.gz": "hepdata",
        f"{fill} events.root --scheduler tcp://127.0.0.1:1": "dask",
        f"{fill} root://127.0.0.1:1//a.root": "xrootd",
    }
    output, errors = python(
        "import sys\nsys.modules.update(dict.fromkeys(['matplotlib', 'hepdata_lib', "
        "'distributed', 'XRootD']))\nfrom hep_pileup._cli.main import "
        f"main\nprint([main(command.split()) for command in {list(commands)}])"
    )
    assert output == "[2, 2, 2, 2]\n"
    for line, extra in zip(errors.splitlines(), commands.values(), strict=True):
        assert f'pip install ".[{extra}]"' in line
    assert not list(Path().glob("*out*"))


def test_other_libraries_keep_their_state(events):
    script = """
import os, numpy as np, uproot, uproot.compression as c
from uproot.models.TGraph import Model_TGraphErrors_v3 as Graph
def state():
    libraries = c.ZLIB.library, c._decompress_ZLIB.library
    return [np.geterr(), dict(os.environ), libraries, Graph._serialize]
before = state()
import hep_pileup as hp
hp.run("events.root", mult="mult", count="nProton", alpha=0, edges=[0], order=1).write("r.root")
print(state() == before, type(uproot.open("r.root:corrected/C1_by_centrality")) is Graph)
"""
    assert python(script) == ("True True\n", "")


def test_the_mathematics_imports_no_other_stage():
    modules = [
        "_math.pileup.fit.uncertainty",
        "_math.pileup.weights",
        "_math.pileup.removal",
        "_math.centrality.cbwc",
        "_math.moments.values",
    ]
    imports = "".join(f"import hep_pileup.{name}\n" for name in modules)
    output, _ = python(imports + "import sys; print(*sys.modules)")
    assert "hep_pileup._math.pileup.fit" in output.split()
    others = {"uproot", "matplotlib", "hep_pileup._formats", "hep_pileup._fill"}
    assert not others & set(output.split())


@pytest.mark.parametrize("name", ["fill", "correct", "unfold", "extrapolate", "simulate", "run"])
def test_help_and_type_hints_name_every_keyword(name):
    function = getattr(hp, name)
    *_, keywords = inspect.signature(inspect.unwrap(function)).parameters.values()
    (hints,) = typing.get_args(keywords.annotation)
    assert set(hints.__annotations__) - {"force"} == set(COMMANDS[name].keywords)
    described = " ".join(function.__doc__.split())
    for key, option in COMMANDS[name].keywords.items():
        assert f"{key} {option.help}" in described


def test_unknown_and_missing_keywords():
    with pytest.raises(TypeError, match=r"correct\(\) got an unexpected keyword argument 'alfa'"):
        hp.correct("x.root", alfa=0)
    with pytest.raises(TypeError, match="count"):
        hp.fill("x.root", mult="m")
