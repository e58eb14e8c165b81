"""The running cost of the paper's framework, and its three operations.

They are a Gauss-Newton step, marginalisation by Schur complement, and dropping. A pose is a point
of SE(2), stepped in the chart (x, y, yaw) with every difference of yaws wrapped. That chart makes
a step equal to the paper's Kalman update.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import NumericalError
from ..maths.geometry import Array, wrap
from ..maths.linalg import square
from .solver import Quadratic, assemble, factorise
from .terms import Term

Names = Sequence[Hashable]


@dataclass(frozen=True)
class Loss:
    """Quadratic up to the χ² `threshold`. Beyond it "huber" is linear and "dcs" levels off."""

    kind: str = "none"
    threshold: float = 1.0

    def __call__(self, chi2: Array) -> tuple[Array, Array]:
        """The loss and its derivative, which is the weight."""
        limit, excess = self.threshold, np.maximum(chi2 / self.threshold, 1.0)
        if self.kind == "huber":
            return np.minimum(chi2, limit * (2 * np.sqrt(excess) - 1)), 1 / np.sqrt(excess)
        if self.kind == "dcs":  # dynamic covariance scaling, Agarwal and others
            return np.minimum(chi2, limit * (3 - 4 / (1 + excess))), (2 / (1 + excess)) ** 2
        return chi2, np.ones_like(chi2)


@dataclass
class _Prior:
    """What marginalised terms left behind: δᵀ H δ + 2 gᵀ δ, where δ = x − `origin`."""

    columns: Array
    origin: Array
    hessian: Array
    gradient: Array


class RunningCost:
    def __init__(self, loss: Loss | None = None) -> None:
        self.loss = loss or Loss()
        self._spans: dict[Hashable, range] = {}
        self._values = np.empty(64)
        self._is_yaw = np.zeros(64, dtype=bool)
        self.size = 0
        # For each kind, chunks of (columns, data, square roots of the information).
        self._terms: dict[Term, list[tuple[Array, Array, Array]]] = {}
        self._priors: list[_Prior] = []
        self._solve: Callable[[Array], Array] | None = None

    def __contains__(self, name: Hashable) -> bool:
        return name in self._spans

    def add_variables(self, names: Names, values: Array, poses: bool = False) -> None:
        """Variables of one size, with their first guesses (k, size)."""
        values = np.reshape(values, (len(names), -1)) if len(names) else np.empty((0, 1))
        start, width = self.size, values.shape[1]
        self.size += values.size
        if self.size > len(self._values):
            self._values = np.resize(self._values, 2 * self.size)
            self._is_yaw = np.resize(self._is_yaw, 2 * self.size)
        self._values[start : self.size] = values.ravel()
        self._is_yaw[start : self.size] = False
        self._is_yaw[start + 2 : self.size : 3] = poses
        for index, name in enumerate(names):
            self._spans[name] = range(start + index * width, start + (index + 1) * width)
        self._solve = None

    def add_terms(self, term: Term, variables: Sequence[Names], data: Array, roots: Array) -> None:
        """k terms over some variables each, with data (k, p) and `whitening`s (k, d, d)."""
        if count := len(variables):
            columns = self.columns(name for names in variables for name in names).reshape(count, -1)
            roots = np.broadcast_to(roots, (count, *roots.shape[-2:]))
            self._terms.setdefault(term, []).append(
                (columns, np.reshape(data, (count, np.size(data) // count)), roots)
            )
            self._solve = None

    def add_prior(self, names: Names, covariance: Array) -> None:
        """A joint Gaussian about the variables' current values."""
        columns, root = self.columns(names), whitening(covariance)
        self._priors.append(
            _Prior(columns, self._values[columns], root.T @ root, np.zeros(len(columns)))
        )
        self._solve = None

    def columns(self, names: Iterable[Hashable]) -> Array:
        return np.array([column for name in names for column in self._spans[name]], dtype=np.intp)

    def values(self, names: Iterable[Hashable]) -> Array:
        return self._values[self.columns(names)]

    def covariance(self, names: Iterable[Hashable]) -> Array:
        """The joint marginal covariance, as of the last linearisation."""
        self._solve = self._solve or factorise(self.normal_equations()[0])
        columns = self.columns(names)
        units = np.zeros((self.size, len(columns)))
        units[columns, np.arange(len(columns))] = 1.0
        block = self._solve(units)[columns] if len(columns) else units[:0]
        return 0.5 * (block + block.T)

    def normal_equations(self) -> tuple[Array, Array]:
        parts = [self._linearised(term, *self._table(term)) for term in self._terms]
        return assemble(parts + [self._shifted(prior) for prior in self._priors], self.size)

    def count(self, term: Term) -> int:
        return sum(len(columns) for columns, _, _ in self._terms.get(term, ()))

    def chi2(self, term: Term) -> Array:
        """Each term's squared whitened residual, oldest first."""
        return np.square(self._whitened(term, *self._table(term))[0]).sum(axis=1)

    def total(self, robust: bool = True) -> float:
        """The cost, but for a constant that marginalisation leaves out."""
        total = 0.0
        for term in self._terms:
            chi2 = self.chi2(term)
            total += (self._loss_of(term)(chi2)[0] if term.robust and robust else chi2).sum()
        for prior in self._priors:
            offset = self._offset(prior)
            total += offset @ (prior.hessian @ offset + 2 * prior.gradient)
        return float(total)

    def gauss_newton(self, damping: float = 0.0) -> float:
        """Take one step, and return its largest component."""
        hessian, gradient = self.normal_equations()
        solve = factorise(hessian, damping)
        step = -solve(gradient)
        if not (length := float(abs(step).max())) < 1e12:
            raise NumericalError("the Gauss-Newton step is not finite")
        self._solve = None if damping else solve
        values = self._values[: self.size]
        values += step
        yaws = self._is_yaw[: self.size] & (abs(values) > np.pi)
        values[yaws] = wrap(values[yaws])
        return length

    def minimise(self, steps: int, tolerance: float) -> None:
        """Levenberg-Marquardt: damp whenever a step raises the cost, until it hardly falls."""
        damping, best = 0.0, self.total()
        for _ in range(steps):
            before = self._values.copy()
            self.gauss_newton(damping)
            gain = best - (now := self.total())
            if gain < 0:
                self._values, damping = before, max(100 * damping, 1e-8)
            else:
                best, damping = now, damping / 100 if damping > 1e-8 else 0.0
            if abs(gain) <= tolerance * (abs(best) + 1):
                return

    def marginalise(self, names: Names) -> None:
        """Replace the variables and their terms by the Gaussian that they imply for the rest."""
        if names:
            gone = self._mask(names)
            self._absorb(self._take_terms(gone) + self._take_priors(gone), gone)

    def drop(self, names: Names) -> None:
        """Discard the variables and their terms. What priors know of the rest is kept."""
        if names:
            gone = self._mask(names)
            self._take_terms(gone)
            self._absorb(self._take_priors(gone), gone)

    def linearise(self) -> None:
        """Replace the whole cost by its quadratic about the current values, as a filter does."""
        everything = np.ones(self.size, dtype=bool)
        self._absorb(self._take_terms(everything) + self._take_priors(everything), ~everything)

    def _loss_of(self, term: Term) -> Loss:
        return Loss(self.loss.kind, min(self.loss.threshold, term.outlying))

    def _mask(self, names: Names) -> Array:
        mask = np.zeros(self.size, dtype=bool)
        mask[self.columns(names)] = True
        return mask

    def _table(self, term: Term) -> tuple[Array, Array, Array]:
        chunks = self._terms[term]
        if len(chunks) > 1:
            columns, data, roots = (np.concatenate(part) for part in zip(*chunks, strict=True))
            chunks[:] = [(columns, data, roots)]
        return chunks[0]

    def _whitened(
        self, term: Term, columns: Array, data: Array, roots: Array
    ) -> tuple[Array, Array]:
        variables = np.split(self._values[columns], np.cumsum(term.sizes[:-1], dtype=int), axis=1)
        residuals, *jacobians = term.evaluate(*variables, data)
        return (roots @ residuals[..., None])[..., 0], roots @ np.concatenate(jacobians, axis=2)

    def _linearised(self, term: Term, columns: Array, data: Array, roots: Array) -> Quadratic:
        residuals, jacobian = self._whitened(term, columns, data, roots)
        weighted = jacobian.transpose(0, 2, 1)
        if term.robust:
            weights = self._loss_of(term)(np.square(residuals).sum(axis=1))[1]
            weighted = weighted * weights[:, None, None]
        return Quadratic(columns, weighted @ jacobian, weighted @ residuals[..., None])

    def _offset(self, prior: _Prior) -> Array:
        offset = self._values[prior.columns] - prior.origin
        turned = self._is_yaw[prior.columns] & (abs(offset) > np.pi)
        offset[turned] = wrap(offset[turned])
        return offset

    def _shifted(self, prior: _Prior) -> Quadratic:
        gradient = prior.gradient + prior.hessian @ self._offset(prior)
        return Quadratic(prior.columns[None], prior.hessian[None], gradient[None])

    def _take_terms(self, touching: Array) -> list[Quadratic]:
        taken = []
        for term in list(self._terms):
            table = self._table(term)
            if (hit := touching[table[0]].any(axis=1)).any():
                taken.append(self._linearised(term, *(part[hit] for part in table)))
                columns, data, roots = (part[~hit] for part in table)
                self._terms[term] = [(columns, data, roots)]
                if hit.all():
                    del self._terms[term]
        return taken

    def _take_priors(self, touching: Array) -> list[Quadratic]:
        taken = [self._shifted(p) for p in self._priors if touching[p.columns].any()]
        self._priors = [p for p in self._priors if not touching[p.columns].any()]
        return taken

    def _absorb(self, parts: list[Quadratic], gone: Array) -> None:
        """Sum the parts into one prior, eliminate the columns that are `gone`, and renumber."""
        if parts:
            columns = np.unique(np.concatenate([part.columns.ravel() for part in parts]))
            for part in parts:
                part.columns = np.searchsorted(columns, part.columns)
            hessian, gradient = assemble(parts, len(columns), dense=True)
            out, kept = np.flatnonzero(gone[columns]), np.flatnonzero(~gone[columns])
            if len(out) and len(kept):
                coupling = hessian[out][:, kept]
                gain = factorise(square(hessian, out))(coupling).T
                hessian = square(hessian, kept) - gain @ coupling
                gradient = gradient[kept] - gain @ gradient[out]
            if len(kept):
                origin, hessian = self._values[columns[kept]], 0.5 * (hessian + hessian.T)
                self._priors.append(_Prior(columns[kept], origin, hessian, gradient))
        if gone.any():
            self._renumber(~gone)
        self._solve = None

    def _renumber(self, kept: Array) -> None:
        new = np.cumsum(kept) - 1
        for term in self._terms:
            columns, data, roots = self._table(term)
            self._terms[term] = [(new[columns], data, roots)]
        for prior in self._priors:
            prior.columns = new[prior.columns]
        places, stays = new.tolist(), kept.tolist()
        self._spans = {
            name: range(places[span.start], places[span.start] + len(span))
            for name, span in self._spans.items()
            if stays[span.start]
        }
        self._values, self._is_yaw = (
            self._values[: self.size][kept],
            self._is_yaw[: self.size][kept],
        )
        self.size = len(self._values)


def whitening(covariances: Array, floor: float = 1e-14) -> Array:
    """W with Wᵀ W the inverse of each covariance, whose variances are raised to the floor."""
    values, vectors = np.linalg.eigh(covariances)
    return np.swapaxes(vectors, -1, -2) / np.sqrt(np.maximum(values, floor))[..., None]
