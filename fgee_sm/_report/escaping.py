"""What keeps a user's text from being read as LaTeX or as a spreadsheet formula."""

from __future__ import annotations

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    # After a line break, LaTeX would read these as its arguments.
    **{"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "},
    "\u00d7": r"$\times$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LATEX |= {
    chr(0x3B1 + i): f"$\\{name}$" if name != "o" else "o" for i, name in enumerate(_GREEK.split())
}
_LATEX |= {
    chr(0x391 + i): f"$\\{name.capitalize()}$"
    for i, name in enumerate(_GREEK.split())
    if name in ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega")
}


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return escaped.replace(f" {_LATEX['~']} ", r" $\sim$ ")  # of a formula


def csv_text(cell: str) -> str:
    starts_formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if starts_formula else cell
