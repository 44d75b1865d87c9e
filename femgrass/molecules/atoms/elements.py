"""The periodic table and the units."""

from femgrass.base.errors import InputError

BOHR = 0.529177210903  # ångström (CODATA 2018)
DEBYE = 0.3934302697  # electron charges times bohr

SYMBOLS = """
    H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu
    Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr
""".split()  # noqa: SIM905


def atomic_number(symbol: str) -> int:
    return SYMBOLS.index(symbol) + 1


def element(name: object) -> str:
    """The symbol for a symbol in any case, an isotope of hydrogen or an atomic number."""
    text = str(name).strip().capitalize()
    if text.isdecimal() and len(text) <= 3 and 1 <= int(text) <= len(SYMBOLS):
        return SYMBOLS[int(text) - 1]
    if text in ("D", "T"):
        return "H"
    if text not in SYMBOLS:
        raise InputError(f"unknown element {str(name)[:20]!r}")
    return text
