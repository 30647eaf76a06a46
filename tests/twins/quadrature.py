"""The mixtures of g-priors written afresh, and integrated in extended precision."""

import mpmath as mp
import numpy as np

P = 15
WIDE = np.longdouble


def density(name, n, k, k0=1):
    """Return the least g, and the log density as a function of x, the excess over it."""

    def beta_prime(a, b, unit):
        with mp.workdps(30):
            constant = WIDE(str(mp.log(mp.beta(a, b))))
        return lambda x: (
            (a - 1) * np.log(x / unit) - (a + b) * np.log1p(x / unit) - constant - np.log(unit)
        )

    k1 = k + k0
    if name == "zellner-siow":
        return 0, lambda x: np.log(n / 2 / np.pi) / 2 - 1.5 * np.log(x) - n / 2 / x
    least, *shape = {
        "hyper-g": (0, 1, 0.5, 1),
        "hyper-g 2.1": (0, 1, 0.05, 1),
        "hyper-g/n": (0, 1, 0.5, n),
        "robust": ((1 + n) / k1 - 1, 1, 0.5, (1 + n) / k1),
        "benchmark": (0, max(n, P**2) / 100, 0.01, 1),
        "pep": (n, (n - k1) / 2, (n - k1) / 2, n),
        "jeffreys": (n, (n - k0) / 2, (n - k) / 2, n),
        "intrinsic": (n / (k1 + 1), 0.5, 0.5, n / (k1 + 1)),
    }[name]
    return least, beta_prime(*shape)


def posterior(name, n, k, r, k0=1):
    """Return g and its log mass times B(g), on an even grid in log x that covers the peak."""
    least, log_density = density(name, n, k, k0)
    dof = n if name == "jeffreys" else n - k0

    def at(s):
        x = np.exp(s.astype(WIDE))
        g = least + x
        return g, s + log_density(x) + (dof - k) / 2 * np.log1p(g) - dof / 2 * np.log1p(g * r)

    s = np.linspace(-100, 160, 1301)
    for _ in range(2):
        value = at(s)[1]
        alive = np.flatnonzero(value > value.max() - 40)
        s = np.linspace(s[max(alive[0] - 1, 0)], s[min(alive[-1] + 1, len(s) - 1)], 1301)
    g, value = at(s)
    return g, value + np.log((s[-1] - s[0]) / 1300)


def quadrature(name, n, k, r, k0=1):
    g, value = posterior(name, n, k, r, k0)
    weight = np.exp(value - value.max())
    moments = [weight @ (1 + g) ** -power / weight.sum() for power in (1, 2)]
    return np.array([value.max() + np.log(weight.sum()), *moments], dtype=float)
