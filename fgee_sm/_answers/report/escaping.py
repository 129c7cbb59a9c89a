"""What keeps a user's text from being read as LaTeX or as a spreadsheet formula."""

from __future__ import annotations

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    # After a line break, LaTeX would read these as its arguments.
    **{"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "},
}
# Signs that pdflatex stops at without a package, with their names in its mathematics.
_SIGNS = {
    **{"\u00d7": r"\times", "\u2264": r"\leq", "\u2265": r"\geq", "\u2260": r"\neq"},
    **{"\u2a7d": r"\leq", "\u2a7e": r"\geq", "\u2266": r"\leq", "\u2267": r"\geq"},
    **{"\u2248": r"\approx", "\u223c": r"\sim", "\u226a": r"\ll", "\u226b": r"\gg"},
    **{"\u2212": "-", "\u00b1": r"\pm", "\u2213": r"\mp", "\u22c5": r"\cdot", "\u2217": "*"},
    **{"\u221e": r"\infty", "\u221a": r"\surd", "\u2206": r"\Delta", "\u2211": r"\Sigma"},
    **{"\u2208": r"\in", "\u2229": r"\cap", "\u222a": r"\cup", "\u2205": r"\emptyset"},
    **{"\u2190": r"\leftarrow", "\u2192": r"\rightarrow", "\u2194": r"\leftrightarrow"},
    **{"\u2191": r"\uparrow", "\u2193": r"\downarrow", "\u21d2": r"\Rightarrow"},
    **{"\u2032": "'", "\u2033": "''", "\u2713": r"\surd", "\u2009": r"\,", "\u202f": r"\,"},
    **{chr(0x2070 + i): f"^{{{sign}}}" for i, sign in enumerate("0i  456789+-=()n") if sign != " "},
    **{chr(0x2080 + i): f"_{{{sign}}}" for i, sign in enumerate("0123456789+-=()")},
}
_LATEX |= {sign: f"${name}$" for sign, name in _SIGNS.items()}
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
