"""Dense solves with K = [H + D, Aᵀ; A, 0], through LAPACK."""

import numpy as np
from scipy.linalg import blas, lapack

from cpqp._arrays import Dense, Vector, norm_inf
from cpqp._ipm.point import Breakdown

_SOUND = 1e-9
_PASSES = 4
_INDEPENDENT = 1e-9
# Where the problem has no interior, K becomes singular to working precision, and the error in a
# solve unbounded. Moving the diagonal by a few roundings keeps it bounded.
_ROUNDINGS = 1e-14


class Indefinite:
    """Bunch-Kaufman LDLᵀ of all of K."""

    def __init__(self, H: Dense, A: Dense) -> None:
        self._H, self._A = H, A

    def factorize(self, D: Vector) -> None:
        n, size = D.size, sum(self._A.shape)
        K = np.zeros((size, size), order="F")
        K[:n, :n], K[n:, :n] = self._H, self._A
        rows = -_ROUNDINGS * np.abs(self._A).max(axis=1)
        K[np.diag_indices(size)] += np.concatenate([D + _ROUNDINGS * self._H.diagonal(), rows])
        workspace = int(lapack.dsytrf_lwork(size, lower=True)[0])
        *self._factors, singular = lapack.dsytrf(K, lower=True, lwork=workspace, overwrite_a=True)
        if singular:
            raise Breakdown("the Newton system is singular")

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        solution = lapack.dsytrs(*self._factors, np.concatenate([f, g]), lower=True)[0]
        return solution[: f.size], solution[f.size :]


class Cholesky:
    """Cholesky on the null space of A, with `Indefinite` taking over once that is unsound.

    With A = [B N] and W = B⁻¹N, the columns of Z = [−W; I] span the null space, and
    Zᵀ(H + D)Z = ZᵀHZ + WᵀD_B·W + D_N. The first term never changes, so that an iteration needs
    a fifth of the arithmetic of an LU factorisation of K. The price is that a huge D_B swamps
    the other terms, so each solve is checked and refined.
    """

    def __init__(self, H: Dense, A: Dense) -> None:
        self._H, self._A = H, A
        self._fallback = Indefinite(H, A)
        m, n = A.shape
        order = np.arange(n)
        self._sound = m < n
        if m and self._sound:
            lu, swaps, _ = lapack.dgetrf(A.T)
            for row, other in enumerate(swaps.tolist()):
                order[row], order[other] = order[other], order[row]
            pivots = np.abs(lu.diagonal())
            self._sound = pivots.min() > _INDEPENDENT * pivots.max()
            self._Bt = np.asfortranarray(lu[:m]), np.arange(m, dtype=np.int32)
            self._Wt = blas.dtrsm(1.0, self._Bt[0], lu[m:], side=1, lower=True, diag=True)
        self._basic, self._rest = order[:m], order[m:]
        if self._sound:
            self._reduced = H[self._rest][:, self._rest].T.copy("F")
            if m:
                rows = H[self._basic]
                half = self._Wt @ rows[:, self._basic] / 2 - rows[:, self._rest].T
                blas.dsyr2k(1.0, half, self._Wt, 1.0, self._reduced, lower=True, overwrite_c=True)
            self._L = np.empty_like(self._reduced)
            self._diagonal = self._L.reshape(-1, order="F")[:: n - m + 1]

    def factorize(self, D: Vector) -> None:
        self._D = D
        if self._sound:
            self._L[:] = self._reduced
            if self._basic.size:
                scaled = self._Wt * np.sqrt(D[self._basic])
                blas.dsyrk(1.0, scaled, 1.0, self._L, lower=True, overwrite_c=True)
            self._diagonal += D[self._rest]
            self._sound = not lapack.dpotrf(self._L, lower=True, clean=False, overwrite_a=True)[1]
        if not self._sound:
            self._fallback.factorize(D)

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        if self._sound:
            x, y, force, target = np.zeros(f.size), np.zeros(g.size), f, _SOUND * norm_inf(f)
            for _ in range(_PASSES):
                dx, dy, force = self._substitute(force, g - self._A @ x)
                x, y = x + dx, y + dy
                if norm_inf(force) <= target:
                    return x, y
            self._sound = False
            self._fallback.factorize(self._D)
        return self._fallback.solve(f, g)

    def _substitute(self, f: Vector, g: Vector) -> tuple[Vector, Vector, Vector]:
        """x, y, and what they leave of f."""
        basic, rest, x, y = self._basic, self._rest, np.zeros(f.size), g
        reduced = f[rest]
        if g.size:
            x[basic] = lapack.dgetrs(*self._Bt, g, trans=1)[0]
            left = f - self._times(x)
            reduced = left[rest] - self._Wt @ left[basic]
        x[rest] = step = blas.dtrsv(
            self._L, blas.dtrsv(self._L, reduced, lower=1), lower=1, trans=1
        )
        if g.size:
            x[basic] -= step @ self._Wt
        left = f - self._times(x)
        if g.size:
            y = lapack.dgetrs(*self._Bt, left[basic])[0]
        return x, y, left - y @ self._A

    def _times(self, x: Vector) -> Vector:
        return self._H @ x + self._D * x
