"""Say the library's messages in the command line's terms."""

from __future__ import annotations

import re

from ..effect_sizes.measures import MEASURES

_QUOTED = r"'[^']*'|\"[^\"]*\""
# In order. Each is a pattern in a message, with what to say instead.
_PHRASES = {
    rf"\b\w+=(?:{_QUOTED}|\[.*?\]|[\w.]+) \((--[\w-]+(?: (?:{_QUOTED}|[^\s)])+)?)\)": r"\1",
    r"use ratio=True for ratios": "use --measure ratio-ci for ratios",
    r"With ratio=True": "With --measure ratio-ci or ratio-p",
    r"(?:Call |call )?fit_moments\('(\w+)'\)": r"--penalty \1",
    r"\bfit\((?:penalty=)?'(\w+)'\)": r"--penalty \1",
    r"\bfit_fixed\(\)": "--penalty fixed",
    r"\bfit_ridge\(\)": "--penalty ridge",
    r"Fit it with remeta\.from_formula, .*": "Leave out --model, --random and --rho.",
    r"RidgePenalty\(lam\)": "--lam",
    r"(refit with|Use) fit\(\)": r"\1 --penalty reml",
    r"\b(method|penalty|alternative|measure)='([\w-]+)'": r"--\1 \2",
    r"\balpha=([\d.]*\d)": r"--alpha \1",
    r"\bjacobian=True": "--jacobian",
    r"\bmax_block=([\d,]*\d)": r"--max-block \1",
    r"\bmax_block \(--max-block\)": "--max-block",
    r"remeta\.limits\.MAX_COEFFICIENTS": "--max-coefficients",
    r"\b(labels|random|weights|var)=(?![\w'])": r"--\1",
    r"\brandom='([\w/]+)'": r"--random \1",
    r"\bsubset=": "--where",
    r"\bdouble_zero\b": "--double-zero",
    r"\bcov_type\b(?:='cluster')?": "--cluster",
    r"\bCountMetaRegression\b": "--model exact",
    r"\bmantel_haenszel\b": "--model mh",
    r",? or see split_cells": "",
    r" distribution='normal' gives one, but it will be too narrow\.": "",
    r",? or convert the column with pandas\.to_numeric": "",
    r"Convert it with pandas\.to_numeric, or write": "Correct it, or write",
    r"Leave out (sheet|header)\.": r"Leave out --\1.",
    r"takes no sep or encoding": "takes no --sep or --encoding",
    **{
        rf"(?<=[Uu]se |.or ){m.function}\b(?=[ .])": f"--measure {name}"
        for name, m in reversed(MEASURES.items())
        if "_" in m.function and not m.options
    },
}


def for_command_line(message: str) -> str:
    """A message with flags in the place of Python's names."""
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    return message
