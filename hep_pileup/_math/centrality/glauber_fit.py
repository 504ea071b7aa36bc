"""Fit the two-component model to the multiplicity of the single collisions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from hep_pileup._math.centrality.sources import Geometry, Parameters, Prediction, count_sources
from hep_pileup._types import Bools, Floats, Ints

# The fit moves a point of four coordinates, in which the model is nearly linear: the logarithm of
# the mean multiplicity of the most crowded collision, 1 / k, the hard fraction and the track loss.
# Measured hard fractions stay well below their limit here, beyond which a large loss can hide a
# wrong cross section. Beyond a loss of one half, more sources would give fewer tracks.
_LOWER, _UPPER = np.array([0, 1e-3, 0, 0]), np.array([12, 100, 0.5, 0.45])
# The minimiser stops just short of a limit.
_NEAR_LIMIT = 1.01
_STEP = 1e-4
# Wider bins would blur the knee, and more would only be slower.
_BINS = 80
# The loss and the hard fraction can nearly stand in for each other, and freeing both costs much
# precision. So the loss stays at 0 unless it is needed by this many standard deviations.
_NEEDED = 3
# A replica starts so close to its solution that this many steps with fixed slopes reach it.
_REPLICA_STEPS = 3


@dataclass(frozen=True)
class Window:
    """The single collisions in the fit's bins, which lie between the multiplicities `edges`."""

    edges: Ints
    singles: Floats
    variances: Floats

    @classmethod
    def of(cls, singles: Floats, variances: Floats, start: int, end: int) -> "Window":
        edges = np.unique(np.linspace(start, end + 1, _BINS + 1).round().astype(np.int64))
        binned = _add_up(variances, edges)
        # An empty bin is as uncertain as the least filled one.
        return cls(edges, _add_up(singles, edges), binned.clip(binned[binned > 0].min()))

    def from_multiplicity(self, start: int) -> "Window":
        """Without the bins that begin below `start`, but with at least half of them."""
        first = min(int(np.searchsorted(self.edges, start)), len(self.singles) // 2)
        return Window(self.edges[first:], self.singles[first:], self.variances[first:])


@dataclass(frozen=True)
class GlauberFit:
    """The model at `point`, scaled to the data. The first `free` coordinates were fitted."""

    geometry: Geometry
    window: Window
    point: Floats
    free: int

    @property
    def start(self) -> int:
        return int(self.window.edges[0])

    @property
    def end(self) -> int:
        return int(self.window.edges[-1]) - 1

    @property
    def fits_loss(self) -> bool:
        return self.free == len(self.point)

    @cached_property
    def parameters(self) -> Parameters:
        log_top, inverse_k, hard_fraction, loss = map(float, self.point)
        most = count_sources(self.geometry.npart, self.geometry.ncoll, hard_fraction).max()
        return Parameters(math.exp(log_top) / most / (1 - loss), 1 / inverse_k, hard_fraction, loss)

    @property
    def at_limit(self) -> list[str]:
        """The parameters that only their limit keeps from growing, and which so have no error."""
        _, inverse_k, hard_fraction, loss = self.point
        reached = {
            "k": inverse_k < _NEAR_LIMIT * _LOWER[1],
            "hard_fraction": _NEAR_LIMIT * hard_fraction > _UPPER[2],
            "track_loss": _NEAR_LIMIT * loss > _UPPER[3],
        }
        return [name for name, at_limit in reached.items() if at_limit]

    @property
    def held_back(self) -> list[str]:
        """The parameters whose limit spoils the fit.

        Poisson sources and a hard fraction of 0 are fair values, unless the data clearly want more.
        """
        chi2, freedom, _ = self.goodness
        gain = chi2 - self._goodness(np.ones(len(self.point), bool))[0]
        names = set(self.at_limit) - {"k"}
        if gain > _NEEDED**2 * max(chi2 / freedom, 1):
            names |= {*self.at_limit, *["hard_fraction"] * bool(self.point[2] <= _STEP)}
        return sorted(names)

    def predict(self, bins: int) -> Prediction:
        return Prediction(self.geometry, self.parameters, bins)

    @cached_property
    def total(self) -> float:
        """The number of single collisions that the whole cross section stands for."""
        weights = self._shares / self.window.variances
        return float(weights @ self.window.singles / (weights @ self._shares))

    @cached_property
    def pulls(self) -> Floats:
        return (self.total * self._shares - self.window.singles) / np.sqrt(self.window.variances)

    @property
    def misfit(self) -> float:
        return float(self.pulls @ self.pulls)

    @property
    def deviation(self) -> float:
        """The typical relative difference between data and model, beyond the data's noise."""
        window = self.window
        excess = max(self.misfit - len(window.singles), 0)
        return math.sqrt(excess / (window.singles**2 / window.variances).sum())

    @cached_property
    def goodness(self) -> tuple[float, int, float]:
        """Chi-square, its degrees of freedom and its p-value.

        The model rests on a limited number of collisions, whose fluctuations move neighbouring
        bins together. They count here, as do those of the data.
        """
        return self._goodness((self.point > _LOWER + _STEP) & (self.point < _UPPER - _STEP))

    def _goodness(self, fitted: Bools) -> tuple[float, int, float]:
        errors, model = np.sqrt(self.window.variances), self._prediction
        by_node = self.total * _add_up(model.by_node, self.window.edges) / errors[:, None]
        of_model = by_node * model.node_shares @ by_node.T / self.geometry.repeats.sum()
        root = np.linalg.cholesky(np.eye(len(errors)) + of_model)
        inside = fitted[: self.free]
        directions = np.column_stack([self._shares / errors * self.total, self._slopes[:, inside]])
        slopes, pulls = np.linalg.solve(root, directions), np.linalg.solve(root, self.pulls)
        left = pulls - slopes @ np.linalg.lstsq(slopes, pulls)[0]
        chi2, freedom = float(left @ left), len(left) - directions.shape[1]
        return chi2, freedom, float(special.gammaincc(freedom / 2, chi2 / 2))

    def refitted(self) -> "GlauberFit":
        """The best fit, searched from this point."""
        free = slice(self.free)

        def pulls(moved: Floats) -> Floats:
            return self._at(moved).pulls

        def slopes(moved: Floats) -> Floats:
            return self._at(moved)._slopes

        found = optimize.least_squares(
            pulls,
            self.point[free].clip(_LOWER[free] + _STEP, _UPPER[free] - _STEP),
            jac=slopes,
            bounds=(_LOWER[free], _UPPER[free]),
            x_scale="jac",
            ftol=1e-4,
            max_nfev=40,
        )
        return self._at(found.x)

    def with_loss(self, *, fitted: bool) -> "GlauberFit":
        """The best fit with the loss of tracks free, or held at 0."""
        point = np.append(self.point[:-1], 0)
        return replace(self, point=point, free=len(point) - (not fitted)).refitted()

    def replica(self, rng: np.random.Generator) -> "GlauberFit":
        """The fit to other data and other Glauber collisions, which fluctuate as these do."""
        window, free = self.window, slice(self.free)
        singles = rng.normal(window.singles, np.sqrt(window.variances))
        geometry = replace(self.geometry, repeats=rng.poisson(self.geometry.repeats).astype(float))
        fit = replace(self, geometry=geometry, window=replace(window, singles=singles))
        for _ in range(_REPLICA_STEPS):
            room = (_LOWER - fit.point)[free], (_UPPER - fit.point)[free]
            step = optimize.lsq_linear(self._slopes, -fit.pulls, room, method="bvls").x
            fit = fit._at(fit.point[free] + step)
        return fit

    def _at(self, moved: Floats) -> "GlauberFit":
        return replace(self, point=np.append(moved, self.point[self.free :]))

    @cached_property
    def _prediction(self) -> Prediction:
        return self.predict(self.end + 1)

    @cached_property
    def _shares(self) -> Floats:
        return _add_up(self._prediction.spectrum, self.window.edges)

    @cached_property
    def _slopes(self) -> Floats:
        """The derivatives of the pulls in the free coordinates."""
        moved = self.point[: self.free] + _STEP * np.eye(self.free)
        return np.column_stack([(self._at(each).pulls - self.pulls) / _STEP for each in moved])


def first_guess(geometry: Geometry, window: Window, knee: float) -> GlauberFit:
    """Typical parameters. `knee` is about the mean multiplicity of the most central collisions."""
    point = np.array([math.log(1.1 * knee), 0.5, 0.1, 0])
    return GlauberFit(geometry, window, point, len(point) - 1)


def fit_glauber(near: GlauberFit, window: Window) -> GlauberFit:
    """The best fit to `window`, searched from `near`."""
    near = replace(near, window=window)
    plain = near.with_loss(fitted=False)
    lossy = near.refitted() if near.fits_loss else plain.with_loss(fitted=True)
    return needed_of(plain, lossy)


def needed_of(usual: GlauberFit, other: GlauberFit) -> GlauberFit:
    """`other`, if it fits clearly better."""
    noise = max(other.misfit / len(other.window.singles), 1)
    return other if usual.misfit - other.misfit > _NEEDED**2 * noise else usual


def _add_up(values: Floats, edges: Ints) -> Floats:
    return np.add.reduceat(values[: edges[-1]], edges[:-1], axis=0)
