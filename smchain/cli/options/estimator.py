"""The flags that choose the model and how it is fitted."""

from __future__ import annotations

import argparse
import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING

import smchain
from smchain.cli.flags import Flag, FlagGroup, Repeatable, given, spelt
from smchain.cli.options.log import pairs_of
from smchain.cli.options.states import matching, state_named, state_pairs
from smchain.errors import SmchainError

if TYPE_CHECKING:
    from smchain.inference.fits.base import BaseFit
    from smchain.trajectories.core import Trajectories

# The public function behind each --model. Its keywords are the flags that apply.
_MODELS = {"semi-markov": "fit", "markov-chain": "fit_markov_chain", "markov-process": "fit_markov_process"}
# With one of these the log is of visits, whose fits take a formula themselves.
_OF_VISITS = ("exact", "sets", "thresholds", "upper")

FLAGS = FlagGroup(
    "model",
    Flag("model", None, "the kind of model (default: semi-markov)", choices=tuple(_MODELS), default="semi-markov"),
    Flag(
        "family",
        "NAME",
        "fit a law to the stays: auto, geometric, weibull, lognormal, poisson, negative_binomial or uniform",
    ),
    Flag("criterion", None, "the score by which --family auto chooses (default: aic)", choices=("aic", "bic")),
    Flag(
        "dependence",
        None,
        "whether the length of a stay depends on the state and the next one (default), on one of them, or on neither",
        choices=("transition", "state", "next", "none"),
    ),
    Flag("cluster", None, "widen the intervals for units that differ"),
    Flag("frailty", None, "give each unit a factor of its own on its failure rate"),
    Flag("censoring", None, "use unfinished stays (default), or drop them", choices=("product-limit", "drop")),
    Flag(
        "first_sojourn",
        None,
        "whether each unit is new when first seen (default), or already of some unknown age",
        choices=("new", "ongoing"),
    ),
    Repeatable("absorbing", "STATE", "a state that is never left (repeatable)"),
    Repeatable(
        "initial",
        "STATE",
        "the state that figures start from, or STATE=PROBABILITY repeated (default: the units' first states)",
    ),
    Repeatable("allowed", "FROM=TO", "for inspections, a jump that can happen (default: the fewest that explain them)"),
    Repeatable("misclassified", "TRUE=SEEN", "for inspections, an error to estimate; TRUE=SEEN=CHANCE if it is known"),
    Flag(
        "first_visit",
        None,
        "for inspections, whether the first visit sees the true state (default), or may misread it",
        choices=("right", "misread"),
    ),
    Flag("formula", "TERMS", "measure how the columns of --covariates change the rates, as in 'model + np.log(load)'"),
    Flag(
        "baseline",
        None,
        "with --formula, how the rates change with age (default: piecewise)",
        choices=("piecewise", "constant", "weibull", "lognormal"),
    ),
    Repeatable("given", "NAME=VALUE", "with --formula, the unit that the figures are for (default: the means)"),
)


class Fitter:
    """The fit that the flags ask for. Flags that do not apply to it are refused before the log is read."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._by, self._options = arguments.by, given(arguments, FLAGS)
        model, self._covariates = self._options.pop("model"), self._options.pop("given", None)
        name, choice = _MODELS[model], f"--model {model}"
        at_visits = arguments.layout == "inspections" or any(getattr(arguments, flag) for flag in _OF_VISITS)
        if model == "semi-markov" and "formula" in self._options and not at_visits:
            name, choice = "fit_regression", "--formula"
            if not arguments.covariates and arguments.roster is None:
                raise SmchainError("--formula needs the columns that it uses. Name each with --covariates.")
        self._function: Callable[..., BaseFit] = getattr(smchain, name)
        keywords = set(inspect.signature(self._function).parameters)
        if model == "markov-process" and not at_visits:
            keywords.remove("formula")
        if "formula" not in self._options and (self._covariates or "baseline" in self._options):
            raise SmchainError("--given and --baseline go with --formula.")
        if refused := [spelt(option) for option in self._options if option not in keywords]:
            taken = ", ".join(flag.spelling for flag in FLAGS.flags if flag.name in keywords)
            raise SmchainError(f"{', '.join(refused)} cannot be used with {choice}, which takes {taken}.")

    def fits(self, logs: Mapping[Hashable, Trajectories]) -> dict[Hashable, BaseFit]:
        """One fit for each group's log."""
        from smchain.present.report.fit_report import naming

        options = dict(self._options)
        states = list(dict.fromkeys(state for log in logs.values() for state in log.states))
        absorbing = [state_named(text, states, "--absorbing") for text in options.pop("absorbing", ())]
        if "initial" in options:
            options["initial"] = _initial(options["initial"], states)
        if "allowed" in options:
            options["allowed"] = list(state_pairs(options["allowed"], states, "--allowed"))
        if "misclassified" in options:
            options["misclassified"] = state_pairs(options["misclassified"], states, "--misclassified")
        fits = {}
        for label, log in logs.items():
            with naming(self._by, label):
                fit = self._fit(log, absorbing=[state for state in absorbing if state in log.states], **options)
                fits[label] = self._at_covariates(fit, log)
        return fits

    def _fit(self, log: Trajectories, **options: object) -> BaseFit:
        """The fit keeps its warnings, and the results show them, so they are not raised as well."""
        with warnings.catch_warnings(record=True) as caught:
            fit = self._function(log, **options)
        for warning in caught:
            if str(warning.message) not in fit.notes:
                warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
        return fit

    def _at_covariates(self, fit: BaseFit, log: Trajectories) -> BaseFit:
        """A regression has figures only for given covariates. Any other fit stays as it is."""
        from smchain.inference.fits.regression import HazardRegression

        if not isinstance(fit, HazardRegression | smchain.InspectedFit):
            return fit
        if self._covariates is None:
            return fit.average if isinstance(fit, HazardRegression) else fit
        pairs = pairs_of(self._covariates, "--given", "NAME=VALUE")
        return fit.given({name: _covariate(log, name, text) for name, text in pairs})


def _covariate(log: Trajectories, name: str, text: str) -> object:
    """The value of the column that is written so, or else a number. The regression refuses any other."""
    values = (
        [] if log.covariates is None or name not in log.covariates else log.covariates[name].dropna().unique().tolist()
    )
    if found := matching(text, values):
        return found[0]
    try:
        return float(text)
    except ValueError:
        return text


def _initial(texts: list[str], states: list[Hashable]) -> dict[Hashable, float]:
    if len(texts) == 1 and ("=" not in texts[0] or matching(texts[0], states)):
        return {state_named(texts[0], states, "--initial"): 1.0}
    law: dict[Hashable, float] = {}
    for text in texts:
        name, _, share = text.rpartition("=")
        try:
            probability = float(share if name else "")
        except ValueError:
            raise SmchainError(f"--initial takes one STATE, or STATE=PROBABILITY for each, not {text!r}.") from None
        if (state := state_named(name, states, "--initial")) in law:
            raise SmchainError(f"--initial names {state!r} twice.")
        law[state] = probability
    return law
