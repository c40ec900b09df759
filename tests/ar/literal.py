"""The formulas, transcribed slowly and literally: the oracle for the fast code.

Time is 1-based, lags are plain levels, and every fit starts from scratch.
"""

import functools

import numpy as np


class Literal:
    def __init__(
        self, x, max_order, trend="c", sp=1, unit_root=False, exog=None, slots=None
    ):
        self.x = np.r_[np.nan, x]
        self.n, self.K = len(x), max_order
        self.trend, self.sp, self.unit_root = trend, sp, unit_root
        self.exog = exog  # may run past the end of x
        self.slots = slots  # of each date in its season, if not its position
        for name in ("d", "b", "v", "w_observed", "is_complete", "first_origin"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def others(self, t):
        columns = {"n": [], "c": [1.0], "ct": [1.0, t]}[self.trend]
        if self.sp > 1:
            first = 0 if self.trend == "n" else 1
            slot = (t - 1) % self.sp if self.slots is None else self.slots[t - 1]
            columns += [float(slot == s) for s in range(first, self.sp)]
        return columns + ([] if self.exog is None else list(self.exog[t - 1]))

    def w(self, j, k, h, x=None):
        lags = (self.x if x is None else x)[j - k + 1 : j + 1][::-1]
        lags = lags[:-1] - lags[1:] if self.unit_root else lags
        return np.concatenate([lags, self.others(j + h)])

    def base(self, j, x=None):
        return (self.x if x is None else x)[j] if self.unit_root else 0.0

    def w_observed(self, j, k, h):
        return self.w(j, k, h)

    def is_complete(self, j, k, h):
        return np.isfinite([*self.w(j, k, h), self.x[j], self.x[j + h]]).all()

    def rows(self, h, k, n=None):
        return [j for j in range(k, (n or self.n) - h + 1) if self.is_complete(j, k, h)]

    def path_rows(self, h, k):
        return [
            j
            for j in self.rows(h, k)
            if all(np.isfinite(self.others(j + i)).all() for i in range(1, h))
        ]

    def design(self, rows, k, h):
        width = len(self.w(k, k, 1))
        return np.array([self.w_observed(j, k, h) for j in rows]).reshape(
            len(rows), width
        )

    def d(self, h, k, n=None):
        rows = self.rows(h, k, n)
        design = self.design(rows, k, h)
        norms = np.linalg.norm(design, axis=0)
        target = [self.x[j + h] - self.base(j) for j in rows]
        return np.linalg.lstsq(design / norms, target, rcond=1e-15)[0] / norms

    def direct(self, coefficients, j, k, h):
        return self.base(j) + self.w_observed(j, k, h) @ coefficients

    def iterate(self, coefficients, j, k, h):
        """The forecast from origin j, and the regressors of each step."""
        x, used = self.x[: j + 1], []
        for t in range(j, j + h):
            used.append(self.w(t, k, 1, x))
            x = np.append(x, self.base(t, x) + used[-1] @ coefficients)
        return x[-1], used

    def forecast(self, method, h, k):
        if method == "direct":
            return self.direct(self.d(h, k), self.n, k, h)
        return self.iterate(self.d(1, k), self.n, k, h)[0]

    def one_step_lags(self, k):
        a = self.d(1, k)[: k - self.unit_root]
        return -np.convolve([1, -1], np.r_[1, -a])[1:] if self.unit_root else a

    def b(self, h, k):
        a, b = self.one_step_lags(k), [1.0]
        for i in range(1, h):
            b.append(sum(b[i - lag] * a[lag - 1] for lag in range(1, min(i, k) + 1)))
        return b

    def v(self, method, h, k):
        rows = self.path_rows(h, self.K)
        fit = self.d(h if method == "direct" else 1, k)
        forecasts = [
            self.direct(fit, j, k, h)
            if method == "direct"
            else self.iterate(fit, j, k, h)[0]
            for j in rows
        ]
        errors = self.x[np.add(rows, h)] - forecasts
        return errors @ errors / (len(rows) - 1)

    def z(self, h, k):
        """The rows z_j, scaled so that gaps cost Z no more rows than they cost S."""
        b, rows = self.b(h, self.K), set(self.rows(h, k))
        z = [
            sum(b[i] * self.w_observed(j + i, k, h) for i in range(h))
            for j in sorted(rows)
            if rows.issuperset(range(j, j + h))
        ]
        return np.array(z) * np.sqrt((len(rows) - h + 1) / len(z))

    def g(self, b, fit, j, k, h):
        used = self.iterate(fit, j, k, h)[1]
        return sum(b[i] * used[h - 1 - i] for i in range(h))

    def trace(self, method, h, k):
        if method == "direct":
            return squared_norm(self.design(self.rows(h, k), k, h), self.z(h, k))
        rows, b, fit = self.path_rows(h, k), self.b(h, self.K), self.d(1, k)
        g = np.array([self.g(b, fit, j, k, h) for j in rows])
        return squared_norm(self.design(rows, k, 1), g)

    def mic(self, method, h, k, penalty=2.0):
        n = np.isfinite(self.x).sum()
        s2, c_n = self.v("direct", 1, self.K), penalty * np.log(n) / n
        return self.v(method, h, k) + self.trace(method, h, k) * s2 * c_n

    def first_origin(self, h):
        """The first i at which both order-K fits exist."""

        def exists(step, i):
            design = self.design(self.rows(step, self.K, i), self.K, step)
            if not design.shape[1]:
                return True
            return len(design) and np.linalg.matrix_rank(design) == design.shape[1]

        return next(i for i in range(1, self.n) if exists(h, i) and exists(1, i))

    def ape(self, method, h, k):
        total, first = 0.0, self.first_origin(h)
        for i in self.path_rows(h, self.K):
            if i >= first and method == "direct":
                total += (self.x[i + h] - self.direct(self.d(h, k, i), i, k, h)) ** 2
            elif i >= first:
                total += (
                    self.x[i + h] - self.iterate(self.d(1, k, i), i, k, h)[0]
                ) ** 2
        return total

    def scores(self, criterion, h):
        """Plug-in above direct, one column for each order."""
        score, orders = getattr(self, criterion), range(1, self.K + 1)
        return np.array(
            [[score(m, h, k) for k in orders] for m in ("plugin", "direct")]
        )

    def residual_variance(self, h, k):
        rows, fit = self.rows(h, k), self.d(h, k)
        errors = np.array([self.x[j + h] - self.direct(fit, j, k, h) for j in rows])
        return errors @ errors / (len(rows) - len(fit))

    def with_root(self, trend):
        return Literal(self.x[1:], self.K, trend, self.sp, True, self.exog, self.slots)

    def direct_covariance(self, h, k):
        """sigma^2 S^-1 Z S^-1, with sigma^2 and the weights in Z from order K."""
        design = self.design(self.rows(h, k), k, h)
        spread = self.z(h, k) @ np.linalg.inv(design.T @ design)
        return self.residual_variance(1, self.K) * spread.T @ spread

    def doubted_variance(self, method, h, k):
        """Mixed with that of the same predictor under a unit root."""
        variance = self.variance(method, h, k)
        if self.unit_root or h == 1:
            return variance
        other = self.with_root("c" if self.trend == "ct" else "n")
        excess = other.mic("direct", 1, k) / self.mic("direct", 1, k) - 1
        w = 1 / (1 + np.exp(np.isfinite(self.x).sum() * excess / 4))
        gap = other.forecast(method, h, k) - self.forecast(method, h, k)
        return (1 - w) * variance + w * (other.variance(method, h, k) + gap**2)

    def variance(self, method, h, k):
        if method == "plugin":
            b = self.b(h, k)
            g = self.g(b, self.d(1, k), self.n, k, h)
            estimation = squared_norm(self.design(self.rows(1, k), k, 1), g[None])
            return self.residual_variance(1, k) * (np.dot(b, b) + estimation)
        design = self.design(self.rows(h, k), k, h)
        spread = self.z(h, k) @ np.linalg.solve(design.T @ design, self.w(self.n, k, h))
        noise = self.residual_variance(1, self.K)
        return self.residual_variance(h, k) + noise * spread @ spread


def squared_norm(design, vectors):
    """The sum of v' S^-1 v over `vectors`, where S = design' design."""
    if not design.shape[1]:
        return 0.0
    return (np.linalg.solve(np.linalg.qr(design, mode="r").T, vectors.T) ** 2).sum()


def choice(scores, one_step_scores, h):
    """The paper's three-step rule."""
    k1, direct = one_step_scores[1].argmin(), scores[1].argmin()
    plugin = k1 + scores[0, k1:].argmin()
    if h > 1 and scores[0, plugin] < scores[1, direct]:
        return plugin + 1, "plugin"
    return direct + 1, "direct"


class ChosenLags(Literal):
    """Only the listed lags. Under a unit root their coefficients sum to one."""

    def __init__(self, x, lags, *settings, **named):
        super().__init__(x, max(lags), *settings, **named)
        self.lags = np.array(lags)

    def w(self, j, k, h, x=None):
        lags = (self.x if x is None else x)[j + 1 - self.lags]
        lags = lags[1:] - lags[0] if self.unit_root else lags
        return np.concatenate([lags, self.others(j + h)])

    def base(self, j, x=None):
        newest = (self.x if x is None else x)[j + 1 - self.lags[0]]
        return newest if self.unit_root else 0.0

    def is_complete(self, j, k, h):
        return np.isfinite([*self.w(j, k, h), self.base(j), self.x[j + h]]).all()

    def one_step_lags(self, k):
        own = self.d(1, k)[: len(self.lags) - self.unit_root]
        a = np.zeros(k)
        a[self.lags - 1] = np.r_[1 - own.sum(), own] if self.unit_root else own
        return a

    def with_root(self, trend):
        settings = trend, self.sp, True, self.exog, self.slots
        return ChosenLags(self.x[1:], self.lags, *settings)
