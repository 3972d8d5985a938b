"""The results as strict JSON: what is not a finite number is null, with a `note` that says why."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import smchain
from smchain.present.findings import MOST_STATES, Findings
from smchain.present.report.results import Group, Results
from smchain.present.text.summary import estimator_name

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate

FORMAT, VERSION = "smchain-results", 1
_COUNTS = ("units", "sojourns", "censored", "failures")
_RARE = f"Given only for the {MOST_STATES} states with most sojourns. The saved fit's stationary_distribution has all."
_PARTS = ("estimate", "se", "lower", "upper")


def results_json(results: Results) -> str:
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"smchain {smchain.__version__}",
        "files": results.sources,
        "level": results.level,
    }
    if results.by is None:
        document |= _group(results.groups[0])
    else:
        document |= {"time_unit": results.clock.unit_name, "by": results.by}
        document |= {count: results.total(count) for count in _COUNTS}
        document |= {"notes": results.notes + results.warnings, "warnings": results.warnings}
        document["groups"] = [{"group": group.label, **_group(group)} for group in results.groups]
        if results.comparison is not None:
            document["comparison"] = check_record(results.comparison)
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def _group(group: Group) -> dict[str, Any]:
    findings, fit = group.findings, group.findings.fit
    document = {
        "time_unit": fit.clock.unit_name,
        "step": fit.clock.step_number,
        "estimator": estimator_name(fit),
        **{count: getattr(fit, count) for count in _COUNTS},
        **headline_records(findings),
        **{measure: point_records(findings, measure) for measure in findings.points},
        "states": state_records(findings),
        "transitions": transition_records(findings),
    }
    if estimator_name(fit) == "parametric":
        parametric: Any = fit
        document["parameters"] = parametric.parameter_table(findings.level).to_dict("records")
        document["likelihood"] = {"log": parametric.llf, "aic": parametric.aic, "bic": parametric.bic}
        document["converged"] = parametric.converged
    if group.checks is not None:
        document["checks"] = [check_record(check) for check in group.checks.values()]
    if (forecast := group.forecast) is not None:
        document["forecast"] = {
            "horizon": fit.clock.numbers(forecast.horizon)[0],
            "fleet": forecast.fleet.to_dict("index"),
            "units": forecast.units.reset_index().to_dict("records"),
            "notes": list(forecast.notes),
        }
    return document | {"notes": findings.notes + findings.warnings, "warnings": findings.warnings}


def figure_record(estimate: Estimate | None, time: int = 0, label: int = 0, reason: str = "") -> dict[str, Any]:
    """One value with its interval, as plain numbers."""
    if estimate is None:
        return dict.fromkeys(_PARTS, math.nan) | {"extrapolated": False, "note": reason}
    record: dict[str, Any] = {part: float(getattr(estimate.numbers, part)[time, label]) for part in _PARTS}
    record["extrapolated"] = bool(estimate.numbers.extrapolated[time, label])
    if estimate.layout.quantity == "duration":
        record["extrapolated_share"] = float(estimate.numbers.extrapolated_share[time, label])
    if math.isnan(record["estimate"]):
        record["note"] = "Undefined: it needs a state in which the log has no usable sojourn."
    elif record["lower"] == math.inf:
        record["note"] = "Infinite: the event may never happen."
    elif record["estimate"] == math.inf:
        record["note"] = "The estimate is infinite: the log only shows that the value is at least `lower`."
    elif not all(math.isfinite(record[part]) for part in _PARTS):
        record["note"] = "The log sets no upper bound."
    return record


def headline_records(findings: Findings) -> dict[str, dict[str, Any]]:
    return {
        name: figure_record(estimate, reason=findings.reasons.get(name, ""))
        for name, estimate in findings.headlines.items()
    }


def point_records(findings: Findings, measure: str) -> list[dict[str, Any]]:
    curve, reason = findings.points[measure], findings.reasons.get(measure, "")
    return [{"time": time, **figure_record(curve, row, reason=reason)} for row, time in enumerate(findings.at)]


def state_records(findings: Findings) -> list[dict[str, Any]]:
    fit, (sojourns, censored, observed), reason = findings.fit, findings.state_counts(), findings.reasons.get
    return [
        {
            "state": state,
            "down": state in fit.down,
            "initial": fit.initial.get(state, 0.0),
            "sojourns": sojourns[code],
            "censored": censored[code],
            "observed_share": observed[code],
            "mean_sojourn": figure_record(findings.mean_sojourns, 0, code, reason("mean_holding_times", "")),
            "long_run_share": figure_record(findings.shares.get(code), reason=reason("long-run share", _RARE)),
        }
        for code, state in enumerate(fit.states)
    ]


def transition_records(findings: Findings) -> list[dict[str, Any]]:
    """The jumps that the log shows, each with the probability that it is the one by which its state is left."""
    states, transitions = findings.fit.states, findings.transitions
    reason = findings.reasons.get("transition", "")
    return [
        {"from": states[source], "to": states[target], "jumps": jumps, **figure_record(chance, reason=reason)}
        for source, target, jumps, chance in transitions
    ]


def check_record(check: Any) -> dict[str, Any]:
    parts = ("question", "statistic", "df", "p_value", "verdict", "sentence")
    return {"check": check.name, **{part: getattr(check, part) for part in parts}}
