"""CasADi's symbols, for any name. CasADi reads one that starts with [ as a list of names, so that gets a space."""

import casadi as ca


def symbol_called(name: str) -> ca.SX:
    return ca.SX.sym(" " + name if name.lstrip(" ").startswith("[") else name)


def name_of(symbol: ca.SX) -> str:
    name: str = symbol.name()
    return name[1:] if name.lstrip(" ").startswith("[") else name
