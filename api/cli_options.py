"""The options of the ``missbma`` command, and how it words a mistake."""

import argparse
import re
import sys
from pathlib import Path
from typing import NoReturn

import missbma as mb

MISTAKE = 2
_FAMILIES = (
    "gaussian, student, logit, probit, poisson, negative-binomial, gamma, ordered-logit, "
    "ordered-probit or cox"
)
READING = (
    *("missing", "usual_missing", "encoding", "delimiter", "decimal", "thousands"),
    *("header", "footer", "sheet", "labels", "pad_rows", "rename_duplicates", "as_text"),
)


class _CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say("error", f"{message}. See '{self.prog} --help'.")
        self.exit(MISTAKE)


def make_parser() -> argparse.ArgumentParser:
    """Declare the commands and their options."""
    parser = _CommandParser(
        prog="missbma", description="Bayesian model averaging for tables with gaps."
    )
    parser.add_argument("--version", action="version", version=f"missbma {mb.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "compile",
        help="compile everything now, so that no fit has to",
        description="Fill the cache of compiled code, as for a container image or a classroom.",
    )
    select = commands.add_parser(
        "select",
        help="select the variables of a regression",
        description="Select the variables of a regression, keeping the incomplete rows.",
        epilog='example: missbma select ozone --formula "ozone ~ ." --seed 1',
    )
    add = select.add_argument
    add("source", metavar="SOURCE", help="a table's file, or a bundled data set such as ozone")
    add("--formula", required=True, help='such as "y ~ a + b", or "y ~ ." for all columns')
    add("--family", default="gaussian", help=f"{_FAMILIES} (default: %(default)s)")
    add("--offset", metavar="EXPRESSION", help="added to the linear predictor")
    add("--weights", metavar="COLUMN", help="relative precisions, not survey weights")
    add("--frequency", metavar="COLUMN", help="how often each row counts")
    add("--prior", default="unit-information", help="on coefficients (default: %(default)s)")
    add("--model-prior", default="beta-binomial", help="on models (default: %(default)s)")
    for flag, metavar, text in (
        ("--always", "TERM", "terms in every model"),
        ("--auxiliary", "COLUMN", "columns that only help to impute"),
        ("--categorical", "COLUMN", "numeric columns that are codes"),
    ):
        add(flag, nargs="+", action="extend", default=[], metavar=metavar, help=text)
    add("--seed", type=_count, metavar="N", help="makes the result repeatable")
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", type=Path, metavar="FILE", help="plot inclusion probabilities (.png, .pdf, .svg)")
    add("--save", type=Path, metavar="FILE", help="save the fit, for missbma.load")
    _add_reading_options(select)
    return parser


def _add_reading_options(select: argparse.ArgumentParser) -> None:
    add = select.add_argument_group(
        "reading a file",
        "Text, Excel, Stata, SPSS, SAS or Parquet. A message says when one of these is needed.",
        argument_default=argparse.SUPPRESS,
    ).add_argument
    add("--missing", nargs="+", action="extend", metavar="CODE", help="your own codes for a gap")
    add("--encoding", metavar="NAME", help="a code page, such as cp1252")
    add("--delimiter", metavar="SIGN", help="between cells, such as ';' or tab")
    add("--decimal", metavar="SIGN", help="'.' or ','")
    add("--thousands", metavar="SIGN", help="between thousands")
    add("--header", type=_count, metavar="LINE", help="the line with the names, from 1")
    add("--footer", type=_count, metavar="N", help="rows to skip at the end")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or number")
    add("--pad-rows", action="store_true", help="fill short rows with gaps")
    add("--rename-duplicates", action="store_true", help="number columns that share a name")
    add("--as-text", nargs="+", action="extend", metavar="COLUMN", help="keep as written")
    for name, text in (
        ("header", "the file has no names: call the columns V1, V2, ..."),
        ("labels", "keep Stata's and SPSS's codes in place of their labels"),
        ("usual-missing", "keep NA, NULL and the like as text"),
    ):
        add(f"--no-{name}", dest=name.replace("-", "_"), action="store_false", help=text)


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, 0 or more, not {text!r}")
    return int(text)


def say(kind: str, message: object) -> None:
    """Print an error or a warning to standard error."""
    text = " ".join(str(message).split()) if kind == "warning" else message
    print(f"missbma: {kind}: {text}", file=sys.stderr)


def with_flags(message: str) -> str:
    """Respell the options of `read_table` in a message as the flags that set them."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), match[2] or ""
        switch = {"True": f"--{name}", "False": f"--no-{name}"}
        return switch.get(value, f"--{name} {value}".strip())

    return re.sub(rf"\b({'|'.join(READING)})=(True|False|\d+|'[^']*')?", flag, message)
