"""Reads format 1, which held our classes field by field. It is frozen, and imports none of them."""

import re
from typing import Any

import numpy as np


def without_records(node: Any) -> Any:
    """Turn the nodes of records and families into those of dicts, which the codec can read."""
    if isinstance(node, list):
        return [without_records(branch) for branch in node]
    if not isinstance(node, dict):
        return node
    if "record" in node:
        entries = node["fields"]
    elif "family" in node:
        entries = {"name": node["family"], "built_in": node["built-in"]}
    else:
        return {key: without_records(branch) for key, branch in node.items()}
    return {"kind": "dict", "parts": [list(entries), without_records(list(entries.values()))]}


def upgrade(fit: dict[str, Any]) -> dict[str, Any]:
    """Return the contents of format 2. Each kind of fit is known by a field of its own."""
    if "completions" in fit:
        fit = fit.pop("completions") | fit | {"kind": "imputations"}
    elif "problem" in fit:
        fit["priors"] = _priors(fit.pop("problem"), fit["facts"])
        fit["posterior"] = fit.pop("selection")
        fit["posterior"]["top_models"] = fit["posterior"].pop("ranking")
        fit["kind"] = "robust" if "rule" in fit else "linear"
        if "rule" in fit:
            fit["trimming"], fit["influence"] = fit.pop("rule"), fit.pop("by_row")
    else:
        fit["kind"] = (
            "blocks" if "family" in fit else "comparison" if "models" in fit else "hypotheses"
        )
    if design := fit.get("design"):
        fit["design"] = {
            "specification": design["spec"],
            "table": design["frame"],
            "coded_variables": design["base"],
            "coded_response": design["y"],
            "notes": design["notes"],
        }
    return fit


def _priors(problem: dict[str, Any], facts: dict[str, str]) -> dict[str, Any]:
    """Format 1 held tables, and names only as text that a user's subclass may have inherited."""
    space, density = problem["space"], problem["g_density"]
    if problem["g"] is not None:
        name, arguments = "fixed-g", {"g": problem["g"]}
    elif len(density["lower"]):
        by_columns = tuple(_density(density, k) for k in range(len(density["lower"])))
        name, arguments = "tabulated", {"exponent": problem["dof"], "densities": by_columns}
    else:
        name, arguments = facts["Prior"], {}
    described, *limit = re.split(r", at most (\d+) terms$", facts["Model prior"])
    return {
        "coefficients": {"name": name, "arguments": arguments},
        "models": {
            "name": described,
            "arguments": {},
            "log_weight_by_size": space["log_size_weight"],
            "log_weight_by_term": space["log_term_weight"],
            "max_size": int(limit[0]) if limit else None,
            "max_columns": space["max_columns"],
        },
        "covariates": ("reference", "jeffreys", "ridge")[problem["covariate_prior"]],
    }


def _density(table: dict[str, Any], k: int) -> dict[str, Any]:
    row = {name: column[k] for name, column in table.items()}
    values = row["log_density"]
    nodes = row["center"] + row["width"] * np.sinh(
        np.linspace(row["first"], row["last"], len(values))
    )
    return {
        "lower": float(row["lower"]),
        "upper": float(row["lower"] + 1 / row["inverse_width"]) if row["inverse_width"] else np.inf,
        "mode": float(row["center"]),
        "spread": float(row["width"]),
        "nodes": nodes[values > -1e100],
        "log_density": values[values > -1e100],
    }
