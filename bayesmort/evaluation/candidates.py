"""The models of a backtest, each with its method of fitting."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from bayesmort.errors import ModelError
from bayesmort.models import Model, named
from bayesmort.models.likelihoods import LIKELIHOODS
from bayesmort.results.fitting import METHODS

CHOICES: dict[str, Collection[str]] = {
    "likelihood": LIKELIHOODS,
    "link": ("log", "logit"),
    "method": METHODS,
}


class Candidate(NamedTuple):
    """A model, and the method by which a backtest fits it."""

    model: Model
    method: str = "nuts"


Entry = str | Model | Candidate
Entries = Mapping[str, Entry] | Sequence[Entry] | Entry


def candidates_of(
    entries: Entries, method: str, build: Callable[[str], Model] = named
) -> dict[str, Candidate]:
    """By name. Text is a model name or file with its own settings, if any: "lc:poisson:point"."""
    if isinstance(entries, str | Model | Candidate):
        entries = [entries]
    given = entries.items() if isinstance(entries, Mapping) else ((None, entry) for entry in entries)
    candidates: dict[str, Candidate] = {}
    for name, entry in given:
        if isinstance(entry, str):
            name, entry = name or entry, _parsed(entry, method, build)
        candidate = entry if isinstance(entry, Candidate) else Candidate(entry, method)
        if not isinstance(candidate.model, Model):
            raise ModelError(f"A backtest takes models or their names, not a {type(entry).__name__}.")
        if candidate.method not in CHOICES["method"]:
            raise ModelError(f"Unknown method {candidate.method!r}: choose from {', '.join(METHODS)}.")
        if (name := name or candidate.model.name) in candidates:
            raise ModelError(f"Two models are called {name}: give each once, under its own name.")
        candidates[name] = candidate._replace(method=candidate.model.method_for(candidate.method))
    if not candidates:
        raise ModelError("Name at least one model, such as lc or cbd.")
    return _with_groups_where_used(candidates)


def _with_groups_where_used(candidates: dict[str, Candidate]) -> dict[str, Candidate]:
    """One --groups flag reaches every model, but is meant for the division models among them."""
    ungrouped = {
        name: Candidate(model.model_copy(update={"groups": None}), method)
        for name, (model, method) in candidates.items()
        if not any(term.uses_groups for term in model.terms)
    }
    return candidates | ungrouped if len(ungrouped) < len(candidates) else candidates


def _parsed(text: str, method: str, build: Callable[[str], Model]) -> Candidate:
    source, settings = text, {}
    while ":" in source and not source.endswith(".toml"):
        source, _, word = source.rpartition(":")
        setting = next((name for name, words in CHOICES.items() if word in words), None)
        if setting is None or setting in settings:
            choices = "; ".join(f"one {name} ({', '.join(words)})" for name, words in CHOICES.items())
            raise ModelError(f"{text}: cannot use {word!r}. A model may be followed by {choices}.")
        settings[setting] = word
    method = settings.pop("method", method)
    return Candidate(
        build(source).replace(likelihood=settings.get("likelihood"), link=settings.get("link")), method
    )
