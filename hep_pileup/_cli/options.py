"""The commands and their options. A flag is the keyword of the same name in Python."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    """Without a `value` it is a switch. `many` lets it be repeated."""

    key: str
    value: str | None
    help: str
    many: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


@dataclass(frozen=True)
class Command:
    """`inputs` is argparse's number of positional arguments, or None if there are none."""

    help: str
    inputs: str | None
    groups: dict[str, list[Option]]

    @property
    def options(self) -> dict[str, Option]:
        return {option.key: option for group in self.groups.values() for option in group}


_OUTPUT = [
    Option("output", "FILE", "the file to write"),
    Option("force", None, "replace the output if it exists"),
    Option("config", "FILE", "a TOML file that holds any option; flags win"),
]
_JSON = Option("json", None, "print JSON in place of the table")
_PROGRESS = Option("progress", None, "show a progress bar (default: on a terminal)")
_SKIP_BAD = Option("skip_bad", None, "leave out missing or damaged files, and record that")
_EVENTS = [
    Option("mult", "EXPR", "the multiplicity"),
    Option("count", "[NAME=]EXPR", "the particle number; repeat with names for several", many=True),
    Option("tree", "NAME", "the TTree or RNTuple, if a file has several"),
    Option("cut", "EXPR", "keep the events for which this is not 0"),
]
_FILL = [
    *_EVENTS,
    Option("weight", "EXPR", "the weight of an event"),
    Option("define", "NAME=EXPR", "name an expression for use in the others", many=True),
    Option("bad_runs", "LIST|FILE", "runs to leave out; needs --run-number"),
    Option("run_number", "EXPR", "the run of an event"),
    Option("track_efficiency", "[NAME=]EXPR", "the efficiency of each counted track", many=True),
    Option("map", "NAME=FILE:HIST", "a histogram to call in expressions: NAME(pt, y)", many=True),
]
_SCALE = [
    Option("jobs", "N", "processes to use (default: all cores)"),
    Option("scheduler", "ADDRESS", "run on this Dask cluster"),
    Option("resume", None, "go on from the checkpoint of an interrupted fill"),
    Option("checkpoint", "FILE", "where to save the progress (default: OUTPUT.checkpoint)"),
    Option("checkpoint_interval", "SECONDS", "how often to save it (default: 10)"),
]
_HISTOGRAM = [
    Option("hist", "NAME", "the histogram, if a file has several"),
    Option("axes", "AXIS,[NAME=]AXIS", "the multiplicity's axis, then the counts', such as y,x"),
]
_PILEUP = [
    Option("alpha", "A|auto", "the fraction of events that are pileup; auto fits it"),
    Option("collisions", "2|poisson|P2,P3,...", "collisions in a pileup event (default: 2)"),
    Option(
        "survival", "P|auto", "the chance that a further collision's track is kept (default: 1)"
    ),
    Option("tail_start", "M", "fit the tail from this multiplicity on (default: found)"),
    Option("start", "M", "take the measured moments as true below M (default: 0)"),
    Option("trigger_efficiency", "FILE:HIST", "the trigger efficiency against multiplicity"),
    Option("model", "FILE", "a simulation that gives alpha_m and w_ij, in place of --alpha"),
    Option("model_singles", "TH1", "its counts of single collisions"),
    Option("model_pairs", "TH2", "its counts of ordered pairs of multiplicities"),
]
_ORDER = Option("order", "R", "the highest cumulant, 1 to 8 (default: 6)")
_CORRECTION = {
    "pileup": _PILEUP,
    "values": [
        _ORDER,
        Option(
            "observable", "EXPR", "a sum of counts, such as 'p - pbar'; twice for mixed", many=True
        ),
        Option("efficiency", "[NAME=]E|FILE:HIST", "a count's binomial efficiency", many=True),
        Option("variation", "NAME", "correct this variation of the fill"),
    ],
    "centrality": [
        Option("centrality", "P0,P1,...", "boundaries in percent (default: 0,5,10,20,...,80)"),
        Option("edges", "LIST|FILE", "the lowest multiplicity of each class"),
        Option("max_mult", "M", "the end of the top class (default: where pileup passes 50%)"),
        Option("npart", "LIST|FILE", "the mean Npart of each class, for the graphs' x axis"),
        Option("cbwc", "pooled|per-bin", "how to average over a class (default: pooled)"),
    ],
    "errors": [
        Option("replicas", "N", "bootstrap replicas; 0 skips errors (default: 500)"),
        Option("seed", "S", "the seed of the bootstrap (default: 0)"),
        Option("systematics", None, "add systematic errors"),
        Option("alpha_variation", "F", "vary alpha by this share (default: its drift, or 0.1)"),
        Option("start_variation", "M", "move --start this far (default: 4% of the top edge)"),
        Option("max_mult_variation", "M", "move the top edge this far (default: 2% of it)"),
        Option("efficiency_variation", "F", "vary the efficiencies by this share (default: not)"),
        Option("cut_variations", "NAME,...", "variations that form one more source", many=True),
    ],
}
_SIMULATE = {
    "events": [
        Option("events", "N", "events to generate (default: 1e6)"),
        Option("alpha", "A", "the fraction that are pileup (default: 0.05)"),
        Option("seed", "S", "the random seed (default: 0)"),
        _PILEUP[1],
        Option("survival", "P", _PILEUP[2].help),
        Option("trigger_turn_on", "M", "a trigger efficiency of 1 - exp(-(m + 1) / M)"),
        _PILEUP[5],
    ],
    "particles": [
        Option("per_participant", "X", "the mean N for each participant (default: 0.05)"),
        Option("mean", "X", "a fixed mean N instead; the paper's simple model has 10"),
        Option("anti_ratio", "X", "lone antiparticles, relative to that mean (default: 0)"),
        Option("pair_ratio", "X", "particle-antiparticle pairs, relative to it (default: 0)"),
        Option("efficiency", "E", "the chance to detect a particle (default: 1; with tracks 0.9)"),
        Option("tracks", None, "write tracks, with losses that depend on pT and y"),
    ],
    "Glauber model": [
        Option("mass_number", "A", "nucleons in each nucleus (default: 197)"),
        Option("radius", "FM", "the Woods-Saxon radius (default: 6.38)"),
        Option("diffuseness", "FM", "the Woods-Saxon diffuseness (default: 0.535)"),
        Option("cross_section", "MB", "the nucleon cross section (default: 33)"),
        Option(
            "hard_fraction", "X", "the weight of binary collisions among the sources (default: 0.1)"
        ),
        Option("mu", "MU", "the mean multiplicity of a source (default: 1)"),
        Option("k", "K", "its negative binomial shape (default: 1)"),
        Option("glauber_events", "N", "Glauber collisions to draw from (default: 30000)"),
    ],
    "your own collisions": [
        Option("overlay", "INPUT", "pileup-free events or histograms to draw from", many=True),
        *_HISTOGRAM,
        *_EVENTS,
    ],
}

COMMANDS = {
    "run": Command(
        "fill and correct in one step",
        "*",
        {
            "output": [*_OUTPUT, _JSON, _PROGRESS],
            "events": [*_FILL, _SKIP_BAD],
            **_CORRECTION,
            "scale": _SCALE,
        },
    ),
    "fill": Command(
        "count events by multiplicity and particle number",
        "*",
        {
            "output": [*_OUTPUT, _JSON, _PROGRESS],
            "events": [*_FILL, _ORDER, _SKIP_BAD],
            "scale": _SCALE,
        },
    ),
    "correct": Command(
        "remove pileup from filled files or histograms",
        "*",
        {
            "output": [*_OUTPUT, _JSON, _PROGRESS],
            "input": [
                *_HISTOGRAM,
                Option("profiles", "P1,P2,...", "TProfiles of N, N^2, ... against multiplicity"),
                _SKIP_BAD,
            ],
            **_CORRECTION,
        },
    ),
    "unfold": Command(
        "split a multiplicity distribution, and fit alpha unless it is given",
        "*",
        {"output": [*_OUTPUT, _JSON], "input": [*_HISTOGRAM, _SKIP_BAD], "pileup": _PILEUP},
    ),
    "simulate": Command(
        "write simulated events with pileup", None, {"output": [*_OUTPUT, _PROGRESS], **_SIMULATE}
    ),
    "report": Command("plot a result, as .html or .pdf", "?", {"output": _OUTPUT}),
    "export": Command(
        "write a result as .csv, .json or a HEPData .tar.gz",
        "?",
        {
            "output": [
                *_OUTPUT,
                Option("table", "NAME", "for CSV: by_centrality or by_multiplicity"),
            ]
        },
    ),
    "inspect": Command("list what a file holds, and suggest a command", "?", {"output": [_JSON]}),
}
