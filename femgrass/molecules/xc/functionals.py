"""Each functional once, as its energy per volume. The derivatives are taken by `symbolic`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import pi
from typing import Any

from femgrass.molecules.xc.symbolic import atan, exp, log, sqrt

_SLATER = -0.75 * (3 / pi) ** (1 / 3)
_BETA, _GAMMA, _KAPPA = 0.06672455060314922, (1 - log(2)) / pi**2, 0.804  # of PBE
_SMALLEST_SHARE = 1e-5  # PBE's potential for a spin diverges as its share of the density vanishes: it stops here.


@dataclass(frozen=True)
class Density:
    """ρ and |∇ρ|² at a point; for each spin s, 2ρₛ / ρ = 1 ± ζ and |∇ρₛ|²."""

    rho: Any
    sigma: Any
    shares: tuple[Any, Any]
    sigmas: tuple[Any, Any]

    @property
    def rs(self) -> Any:
        """The radius of a sphere that holds one electron."""
        return (3 / (4 * pi)) ** (1 / 3) * self.rho ** (-1 / 3)

    @property
    def f(self) -> Any:
        """f(ζ), which goes from 0 for equal spins to 1 for one spin as exchange does."""
        return (sum(share ** (4 / 3) for share in self.shares) - 2) / (2 ** (4 / 3) - 2)


Functional = Callable[[Density], Any]


def _polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    return coefficients[0] + x * _polynomial(coefficients[1:], x) if coefficients else 0.0


def teter_pade(n: Density) -> Any:
    """Exchange and correlation in one fit: Goedecker, Teter and Hutter, Phys. Rev. B 54, 1703 (1996)."""
    a = 0.4581652932831429, 2.217058676663745, 0.7405551735357053, 0.01968227878617998
    b = 1.0, 4.504130959426697, 1.110667363742916, 0.02359291751427506
    da = 0.119086804055547, 0.6157402568883344, 0.1574201515892867, 0.003532336663397157
    db = 0.0, 0.2673612973836267, 0.2052004607777787, 0.004200005045691381
    P, Q = (_polynomial(c, n.rs) + n.f * _polynomial(dc, n.rs) for c, dc in ((a, da), (b, db)))
    return -n.rho * P / (n.rs * Q)


def _exchange(n: Density, enhancement: Callable[[Any], Any]) -> Any:
    """Slater's exchange of each spin, times a function of x² = |∇ρₛ|² / ρₛ^(8/3)."""
    powers = [n.rho ** (4 / 3) * share ** (4 / 3) / 2 ** (4 / 3) for share in n.shares]
    parts = [power * enhancement(sigma / power**2) for power, sigma in zip(powers, n.sigmas, strict=True)]
    return 2 ** (1 / 3) * _SLATER * sum(parts)


def slater(n: Density) -> Any:
    return _exchange(n, lambda x2: 1.0)


def pbe_exchange(n: Density) -> Any:
    """Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996)."""
    mu = _BETA * pi**2 / 3
    return _exchange(n, lambda x2: 1 + _KAPPA - _KAPPA / (1 + mu / _KAPPA / (48 * pi**2) ** (2 / 3) * x2))


def becke(n: Density) -> Any:
    """Becke, Phys. Rev. A 38, 3098 (1988)."""

    def enhancement(x2: Any, beta: float = 0.0042) -> Any:
        x = sqrt(x2 + 1e-30)  # The root has no derivative at 0.
        return 1 - beta / (2 ** (1 / 3) * _SLATER) * x2 / (1 + 6 * beta * x * log(x + sqrt(1 + x2)))

    return _exchange(n, enhancement)


def _between_spins(n: Density, equal: Any, polarised: Any, stiffness: Any) -> Any:
    """Correlation at any ζ, from that at 0 and 1 and its curvature at 0."""
    zeta4, curvature_of_f = (n.shares[0] - 1) ** 4, 8 / 9 / (2 ** (4 / 3) - 2)
    return equal + n.f * (stiffness / curvature_of_f * (1 - zeta4) + (polarised - equal) * zeta4)


def _vwn_fit(n: Density, A: float, b: float, c: float, x0: float) -> Any:
    """Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200 (1980)."""
    x, Q = sqrt(n.rs), sqrt(4 * c - b * b)
    X, angle = n.rs + b * x + c, 2 / Q * atan(Q / (2 * x + b))
    pole = b * x0 / (x0 * x0 + b * x0 + c) * (log((x - x0) ** 2 / X) + (b + 2 * x0) * angle)
    return A * (log(n.rs / X) + b * angle - pole)


def vwn5(n: Density) -> Any:
    """Their fit to the electron gas of Ceperley and Alder."""
    equal = _vwn_fit(n, 0.0310907, 3.72744, 12.9352, -0.10498)
    polarised = _vwn_fit(n, 0.01554535, 7.06042, 18.0578, -0.325)
    return n.rho * _between_spins(n, equal, polarised, _vwn_fit(n, -1 / (6 * pi**2), 1.13107, 13.0045, -0.0047584))


def vwn_rpa(n: Density) -> Any:
    """Their fit to the random-phase approximation, without a spin stiffness."""
    equal = _vwn_fit(n, 0.0310907, 13.072, 42.7198, -0.409286)
    return n.rho * (equal + n.f * (_vwn_fit(n, 0.01554535, 20.1231, 101.578, -0.743294) - equal))


def pbe_correlation(n: Density) -> Any:
    """Its local part is that of Perdew and Wang, Phys. Rev. B 45, 13244 (1992)."""

    def G(A: float, alpha: float, *betas: float) -> Any:
        return -2 * A * (1 + alpha * n.rs) * log(1 + 1 / (2 * A * _polynomial((0, *betas), sqrt(n.rs))))

    equal = G(0.0310907, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294)
    polarised = G(0.01554535, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517)
    local = _between_spins(n, equal, polarised, -G(0.0168869, 0.11125, 10.357, 3.6231, 0.88026, 0.49671))
    phi = sum(share * (share**2 + _SMALLEST_SHARE**2) ** (-1 / 6) for share in n.shares) / 2  # mean of (1 ± ζ)^(2/3)
    t2 = pi / 16 / (3 * pi**2) ** (1 / 3) * n.sigma / (phi**2 * n.rho ** (7 / 3))
    At2 = _BETA / _GAMMA / (exp(-local / (_GAMMA * phi**3)) - 1) * t2
    return n.rho * (local + _GAMMA * phi**3 * log(1 + _BETA / _GAMMA * t2 * (1 + At2) / (1 + At2 + At2**2)))


def lyp(n: Density) -> Any:
    """Lee, Yang and Parr, without the Laplacian: Miehlich, Savin, Stoll and Preuss, Chem. Phys. Lett. 157, 200."""
    a, b, c, d = 0.04918, 0.132, 0.2533, 0.349
    r, (up, down), (sigma_up, sigma_down) = n.rho ** (-1 / 3), n.shares, n.sigmas
    damping = 1 / (1 + d * r)
    delta = c * r + d * r * damping
    fermi = 0.6 * (3 * pi**2) ** (2 / 3) * n.rho ** (8 / 3) * (up ** (8 / 3) + down ** (8 / 3))
    spins = (2.5 - delta / 18) * (sigma_up + sigma_down) + (delta - 11) / 18 * (up * sigma_up + down * sigma_down)
    paired = up * down / 4 * (fermi + (47 - 7 * delta) / 18 * n.sigma - spins)
    rest = 2 / 3 * (sigma_up + sigma_down - n.sigma) - (up**2 * sigma_down + down**2 * sigma_up) / 4
    return -a * damping * (n.rho * up * down + b * exp(-c * r) * r**5 * (paired + rest))


@dataclass(frozen=True)
class Model:
    """How the electrons interact beyond the Hartree term: weighted functionals, and a share of exact exchange."""

    functionals: tuple[tuple[float, Functional], ...]
    pseudopotentials: tuple[str, ...]  # The functionals that they may be made for, best first. The last is built in.
    gradients: bool = False
    exact_exchange: float = 0


MODELS = {
    "lda": Model(((1, teter_pade),), ("PADE", "LDA")),
    "lda-vwn": Model(((1, slater), (1, vwn5)), ("PADE", "LDA")),
    "pbe": Model(((1, pbe_exchange), (1, pbe_correlation)), ("PBE",), gradients=True),
    "pbe0": Model(((0.75, pbe_exchange), (1, pbe_correlation)), ("PBE0", "HYB", "PBE"), True, 0.25),
    "b3lyp": Model(((0.08, slater), (0.72, becke), (0.81, lyp), (0.19, vwn_rpa)), ("B3LYP", "HYB", "PBE"), True, 0.2),
    "hf": Model((), ("PADE", "LDA"), exact_exchange=1),
}
