"""R0 and the endemic level of each built-in model, worked out by hand from its paper.

Each takes a namespace of parameter arrays, and gives R0 and the level of one infected state.
"""

from functools import cache
from types import SimpleNamespace

import numpy as np
import sympy


def _two_routes(direct, loop):
    return direct / 2 + np.sqrt(direct**2 / 4 + loop)


def malaria_sir(p):
    r0 = p.beta * p.B / (p.mu * (p.alpha + p.m + p.mu))
    return r0, np.maximum(p.mu * (r0 - 1) / p.beta, 0)


def malaria_seir_si(p):
    q, gain = (
        (p.sigma + p.mu_m) * (p.gamma + p.mu_m),
        p.beta1 * p.beta2 * p.delta_m * p.delta_n * p.sigma,
    )
    loss = p.mu_m * p.mu_n**2 * q
    level = (gain - loss) / (p.beta2 * q * (p.beta1 * p.delta_n + p.mu_m * p.mu_n))
    return np.sqrt(gain / loss), np.maximum(level, 0)


def dengue_sir_asi(p):
    viable = np.maximum(p.phi * p.eta_A - (p.eta_A + p.mu_A) * p.mu_m, 0)
    per_person, out = p.k * viable / (p.phi * p.mu_m), p.eta_h + p.mu_h
    square = p.B**2 * p.beta_mh * p.beta_hm * per_person / (p.mu_m * out)
    share = (square - 1) / (p.B * p.beta_hm / p.mu_m + square * out / p.mu_h)
    return np.sqrt(square), np.maximum(share * p.N_h, 0)


def malaria_sirs_si(p):
    die, out, wane = p.mu_m + p.rho, p.mu_h + p.gamma, p.sigma + p.mu_h
    bite, blood = p.theta * p.a * p.beta1 / p.N_h, p.theta * p.b * p.beta2 / p.N_h
    back, mosquitoes = p.c * p.beta3 / p.N_h, p.Lambda_m * p.N_m / die
    exits = wane + p.nu * (1 - p.theta)
    s0, drop = p.Lambda_h * p.N_h / p.mu_h * wane / exits, (wane + p.gamma) / exits
    force = bite * back * mosquitoes + blood * die
    a, b, c = drop * blood * back, drop * force + (out - s0 * blood) * back, s0 * force - out * die
    c = np.maximum(c, 0)
    level = np.where(c > 0, 2 * c / (b + np.sqrt(b * b + 4 * a * c) + (c == 0)), 0)
    return _two_routes(blood * s0 / out, bite * s0 * back * mosquitoes / (out * die)), level


_SIS_SI = ["e", "rho", "beta1", "beta2", "beta3", "alpha", "sigma", "psi", "p", "mu_h", "mu_v"]


@cache
def _sis_si_algebra():
    names = e, rho, b1, b2, b3, alpha, sigma, psi, p, mu_h, mu_v = sympy.symbols(_SIS_SI)
    states = i, v, m = sympy.symbols("i v m")
    bites, s = b2 * mu_v / (mu_v + rho) * m, 1 - i - v
    rates = sympy.Matrix(
        [
            (b1 * i + bites) * s + (1 - e) * bites * v - (mu_h + alpha) * i,
            p * mu_h + psi * s - (mu_h + sigma) * v - (1 - e) * bites * v,
            b3 * i * (1 - m) - (mu_v + rho) * m,
        ]
    )
    jacobian = (
        rates.jacobian(states)
        .subs(v, sympy.solve(rates[1], v)[0])
        .subs(m, b3 * i / (b3 * i + mu_v + rho))
    )
    # The same equation over I_h, with V_h and I_v put in and the denominators cleared.
    d, k = b3 * i + mu_v + rho, b2 * mu_v / (mu_v + rho) * b3
    top, bottom = (p * mu_h + psi * (1 - i)) * d, (psi + mu_h + sigma) * d + (1 - e) * k * i
    cubic = (
        (b1 * d + k) * ((1 - i) * bottom - top) + (1 - e) * k * top - (mu_h + alpha) * d * bottom
    )
    coefficients = [cubic.diff(i, n).subs(i, 0) / sympy.factorial(n) for n in range(4)]
    return sympy.lambdify(names, coefficients), sympy.lambdify([i, *names], list(jacobian))


def sis_si_stable_root(p):
    """The largest stable root of the cubic in (0, 1), or 0."""
    values = np.broadcast_arrays(*(getattr(p, name) for name in _SIS_SI))
    coefficients, jacobian = _sis_si_algebra()
    c, best = np.array(coefficients(*values)), np.zeros(len(values[0]))
    companion = np.zeros((len(best), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    companion[:, 0] = -(c[1:] / c[0]).T  # its eigenvalues are 1/root, which is safe as beta1 -> 0
    for inverse in np.linalg.eigvals(companion).T:
        inside = (inverse.imag == 0) & (inverse.real > 1)
        root = 1 / np.where(inside, inverse.real, 2)
        matrices = np.transpose(np.broadcast_arrays(*jacobian(root, *values))).reshape(-1, 3, 3)
        stable = np.linalg.eigvals(matrices).real.max(axis=1) < 0
        best = np.maximum(best, np.where(inside & stable, root, 0))
    return best


def malaria_sis_si(p):
    v, out = (p.p * p.mu_h + p.psi) / (p.psi + p.mu_h + p.sigma), p.mu_h + p.alpha
    loop = p.beta2 * p.mu_v * p.beta3 * (1 - p.e * v) / ((p.mu_v + p.rho) ** 2 * out)
    return _two_routes(p.beta1 * (1 - v) / out, loop), sis_si_stable_root(p)


def _chitnis_balance(p, prevalence):
    """Infections caused per infection needed at this prevalence; the people; all infected."""
    growth = p.psi_h - p.mu1_h - p.delta_h * prevalence
    root = np.sqrt(growth**2 + 4 * p.mu2_h * p.Lambda_h)
    n_h = np.where(growth > 0, (growth + root) / (2 * p.mu2_h), 2 * p.Lambda_h / (root - growth))
    n_v, f_h = np.maximum(p.psi_v - p.mu1_v, 0) / p.mu2_v, p.mu1_h + p.mu2_h * n_h
    exposed, recovered = (p.gamma_h + p.delta_h + f_h) / p.nu_h, p.gamma_h / (p.rho_h + f_h)
    contact = p.sigma_v * p.sigma_h / (p.sigma_v * n_v + p.sigma_h * n_h)
    force = contact * (p.beta_vh + p.beta_vr * recovered)
    i_v = n_v * force / (force * prevalence * n_h + p.psi_v) * p.nu_v / (p.nu_v + p.psi_v)
    s_h = n_h * (1 - prevalence * (1 + exposed + recovered))
    infected = n_h - s_h + i_v * prevalence * n_h * (1 + p.psi_v / p.nu_v)
    return contact * p.beta_hv * i_v * s_h / ((p.nu_h + f_h) * exposed), n_h, infected


def malaria_chitnis(p):
    """By a scan and bisection: the prevalences below which infection grows, and above shrinks."""
    grid = np.r_[0, np.geomspace(1e-5, 0.05, 60), np.linspace(0.052, 1, 400)]
    sustained = np.array([_chitnis_balance(p, prevalence)[0] > 1 for prevalence in grid])
    step, sample = np.nonzero(sustained[:-1] & ~sustained[1:])
    each = SimpleNamespace(**{name: values[sample] for name, values in vars(p).items()})
    low, high = grid[step], grid[step + 1]
    for _ in range(60):
        middle = (low + high) / 2
        grows = _chitnis_balance(each, middle)[0] > 1
        low, high = np.where(grows, middle, low), np.where(grows, high, middle)
    _, people, infected = _chitnis_balance(each, low)
    level, order = np.zeros(len(p.psi_h)), np.argsort(infected)
    level[sample[order]] = (low * people)[order]  # the one with most infection is written last
    return np.sqrt(_chitnis_balance(p, 0.0)[0]), level


ORACLES = {
    "dengue-sir-asi": (dengue_sir_asi, "I_h"),
    "malaria-chitnis": (malaria_chitnis, "I_h"),
    "malaria-seir-si": (malaria_seir_si, "I_m"),
    "malaria-sir": (malaria_sir, "I"),
    "malaria-sirs-si": (malaria_sirs_si, "I_h"),
    "malaria-sis-si": (malaria_sis_si, "I_h"),
}
