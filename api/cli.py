"""The ``missbma`` command. Heavy libraries load only after the arguments are understood."""

from __future__ import annotations

import argparse
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import missbma as mb
from missbma.cli_options import MISTAKE, READING, make_parser, say, with_flags

if TYPE_CHECKING:
    import pandas as pd

    from missbma.diagnostics.linear.fit import LinearFit

# What a shell reports for a process ended by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    args = make_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The terminal's code page may lack a letter of a column's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            return _run(args)
    except KeyboardInterrupt:
        print("missbma: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again on exit, and would complain there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED


def _run(args: argparse.Namespace) -> int:
    try:
        (_compile if args.command == "compile" else _select)(args)
    except mb.DataError as error:
        message = str(error).replace("read_table(..., missing=[...])", "--missing")
        say(
            "error",
            re.sub(r"BMA\(formula, data, (family='[\w-]+')\)|(family='[\w-]+')", _as_flag, message),
        )
        return MISTAKE
    return 0


def _as_flag(match: re.Match[str]) -> str:
    return "--" + (match[1] or match[2]).replace("='", " ").rstrip("'")


def _compile(args: argparse.Namespace) -> None:
    from missbma.inference.numerics.cache import is_writable
    from missbma.models.compiling import compile_everything

    if not is_writable():
        raise mb.DataError("no cache can be written. Set NUMBA_CACHE_DIR to a folder that can.")
    compile_everything(lambda kind: print(f"compiled: {kind}", flush=True))


def _select(args: argparse.Namespace) -> None:
    if args.plot:
        _check_plot_path(args.plot)
    if args.save:
        _check_save_path(args.save, args.source)
    fit = mb.BMA(
        args.formula,
        _read(args),
        family=args.family,
        offset=args.offset,
        weights=args.weights,
        frequency=args.frequency,
        prior=args.prior,
        model_prior=args.model_prior,
        always=tuple(args.always),
        auxiliary=tuple(args.auxiliary),
        categorical=tuple(args.categorical),
    ).fit(random_seed=args.seed, progressbar=sys.stderr.isatty())
    try:
        print(_as_json(fit) if args.json else fit, flush=True)
    finally:  # A closed pipe must not cost the fit.
        if args.save:
            _save(fit, args.save)
    if args.plot:
        _plot(fit, args.plot)


def _read(args: argparse.Namespace) -> pd.DataFrame:
    options = {name: getattr(args, name) for name in READING if hasattr(args, name)}
    if os.path.exists(args.source) and not os.path.isdir(args.source):
        try:
            return mb.read_table(args.source, **options)
        except mb.DataError as error:
            raise mb.DataError(with_flags(str(error))) from None
    try:
        data = mb.load_dataset(args.source)
    except mb.DataError as error:
        raise mb.DataError(f"there is no file {args.source!r}, and {error}") from None
    if options:
        raise mb.DataError(f"options for reading files do not apply to {args.source!r}.")
    return data


def _as_json(fit: LinearFit) -> str:
    inclusion = fit.inclusion()
    result = {
        "formula": fit.design.spec.formula,
        **({"family": fit.facts["Family"]} if "Family" in fit.facts else {}),
        "seed": int(fit.seed),
        "inclusion": inclusion["prob"].to_dict(),
        "mcse": inclusion["mcse"].to_dict(),
        "map_model": fit.map_model,
        "median_model": fit.median_model,
        "top_models": fit.top_models().to_dict("records"),
        "coefficients": fit.coefficients().to_dict("index"),
        "notes": fit.notes,
        "warnings": fit.warnings,
    }
    return json.dumps(result, indent=2)


def _check_plot_path(path: Path) -> None:
    """Refuse now what would otherwise fail after a long fit."""
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise mb.DataError(f"cannot plot to {str(path)!r}: end its name in .png, .pdf or .svg.")
    if not os.path.isdir(path.parent):
        raise mb.DataError(f"cannot plot to {str(path)!r}: its folder does not exist.")


def _check_save_path(path: Path, source: str) -> None:
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise mb.DataError(f"cannot save to {str(path)!r}: name a file in a folder that exists.")
    if os.path.realpath(path) == os.path.realpath(source):
        raise mb.DataError(f"cannot save to {str(path)!r}: that would overwrite the data.")


def _save(fit: LinearFit, path: Path) -> None:
    try:
        fit.save(path)
    except OSError as error:
        raise mb.DataError(f"cannot save to {str(path)!r}: {error.strerror or error}.") from None


def _plot(fit: LinearFit, path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    fit.plot_inclusion()
    try:
        plt.savefig(path, dpi=150)
    except OSError as error:
        raise mb.DataError(f"cannot plot to {str(path)!r}: {error.strerror or error}.") from None
    finally:
        plt.close()
