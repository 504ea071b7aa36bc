"""The type of a result's `meta`, which is a plain dict of JSON values. See docs/files.md.

A number that is unknown is None. A key that is not required is absent from results of other
commands or options, or of an older format.
"""

from typing import NotRequired, TypedDict

from hep_pileup._types import Json


class ChiSquare(TypedDict):
    chi2: float
    dof: int
    p_value: float
    passed: bool


class TailFit(TypedDict):
    tail_start: int
    tail_events: float
    deviance: float | None
    dof: int
    p_value: float | None


class Candidate(TypedDict):
    name: str
    alpha: float
    survival: float
    whole: float
    crowding: NotRequired[float]
    deviance: float | None
    dof: int
    allowed: bool


class Choice(TypedDict):
    chosen: str
    models: list[Candidate]


class CheckedCount(TypedDict):
    mult: list[float]
    observed: list[list[float]]
    predicted: list[list[float]]
    errors: list[list[float]]
    mean_pull: float | None


class Check(ChiSquare):
    tail_start: int
    tail_events: NotRequired[float]
    counts: dict[str, CheckedCount]


class Extrapolation(TypedDict):
    rates: list[float]
    rates_err: list[float]
    tail_start: int | None
    events: list[float]
    coefficients: list[float]
    inputs: list[list[str]]
    fills: NotRequired[list[Json]]
    linearity: ChiSquare | None


class Period(TypedDict):
    label: str
    path: str | None
    meta: "Meta"


class Agreement(ChiSquare):
    value: str


class Combination(TypedDict):
    periods: list[Period]
    agreement: Agreement | None


class Nucleus(TypedDict):
    mass_number: int
    radius: float
    diffuseness: float
    beta2: NotRequired[float]
    beta4: NotRequired[float]


class Glauber(TypedDict):
    nuclei: list[Nucleus]
    cross_section: float
    start: int
    end: int
    mu: float
    mu_err: float | None
    k: float
    k_err: float | None
    hard_fraction: float
    hard_fraction_err: float | None
    track_loss: float
    track_loss_err: float | None
    chi2: float | None
    dof: int
    p_value: float | None
    deviation: float
    recorded: float
    recorded_err: float | None
    alpha_recorded: float


class Volume(TypedDict):
    source: str
    assumptions: str
    npart_mean: NotRequired[list[float | None]]
    npart_variance: NotRequired[list[float | None]]


class Response(ChiSquare):
    source: str
    events: float | None
    efficiency: float
    slices: int
    true: list[int]
    pulls: list[list[float | None]]


class Conserved(TypedDict):
    baryons: list[float | None]
    antibaryons: list[float]
    baryons_counts: list[str]
    antibaryons_counts: list[str]


class Scan(TypedDict):
    name: str
    values: list[float]


class Picture(TypedDict):
    fast: list[int]
    mult: list[int]
    events: list[list[float]]
    strips: list[int]
    steps: list[int]
    pulls: list[list[float]]


class BandCut(TypedDict):
    uncut_events: float
    counted_events: float
    passed: float
    alpha_passing: float
    restored: bool
    tests: dict[str, ChiSquare]
    chance: list[list[float]]


class Band(TypedDict):
    tail_start: NotRequired[int]
    late_edge: list[float]
    stray_edge: list[float]
    pure_events: float
    dead_events: float
    stray_events: float
    overflow_events: NotRequired[float]
    late_survival: float | None
    tests: dict[str, ChiSquare]
    picture: Picture


class Meta(TypedDict):
    format_version: int
    version: str
    command: str
    events: float
    effective_events: float
    alpha: float
    alpha_err: float
    alpha_sys: float | None
    alpha_upper_limit: float | None
    alpha_in_time: NotRequired[float]
    alpha_in_time_err: NotRequired[float]
    alpha_late: NotRequired[float]
    alpha_late_err: NotRequired[float]
    weakly_matched: NotRequired[float]
    weakly_matched_err: NotRequired[float]
    accidental_match: NotRequired[float]
    accidental_match_err: NotRequired[float]
    band: NotRequired[Band]
    band_cut: NotRequired[BandCut]
    survival: float | None
    survival_err: float | None
    whole: NotRequired[float]
    whole_err: NotRequired[float]
    crowding: NotRequired[float]
    crowding_err: NotRequired[float]
    crowding_mult: NotRequired[int]
    count_survival: NotRequired[dict[str, float]]
    count_survival_err: NotRequired[dict[str, float]]
    fit: TailFit | None
    choice: NotRequired[Choice | None]
    check: NotRequired[Check | None]
    misfit: NotRequired[float]
    extrapolation: NotRequired[Extrapolation]
    combination: NotRequired[Combination]
    glauber: NotRequired[Glauber]
    volume: NotRequired[Volume]
    response: NotRequired[dict[str, Response]]
    conserved: NotRequired[Conserved]
    corrections: NotRequired[dict[str, Json]]
    class_labels: NotRequired[list[str]]
    max_mult: int
    observables: list[str]
    total: NotRequired[str | None]
    values: list[str]
    derived: NotRequired[dict[str, str]]
    cumulants: list[str]
    scan: NotRequired[Scan | None]
    systematics: Json
    settings: Json
    fill: Json
    q_terms_corrected: NotRequired[bool]
    inputs: list[Json]
    skipped: list[Json]
    files_read: list[str]
    warnings: list[str]
