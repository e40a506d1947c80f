"""One message for all of a reading's questions. A flag is tried before it is advised."""

from collections.abc import Callable

from bayesmort.errors import DataError, IncompleteDataError
from bayesmort.readers.options import ReadOptions
from bayesmort.readers.questions import Cure, Doubt, Question

_MOST_FLAGS, _MOST_TRIALS, _MOST_QUESTIONS = 4, 24, 20
_CHOICES = {"where", "selection", "sheets"}

Attempt = Callable[[ReadOptions], list[str]]
"""Reads again with other options, and gives the remarks."""


def advise(question: Question, options: ReadOptions, attempt: Attempt) -> str:
    """The refusal, with the flags that lead to a sound table."""
    flags = _Trials(attempt, options).working_flags(question, options, depth=1)
    first = str(question)
    if flags:
        is_choice = question.cures[0].changes.keys() & {"sum_over", *_CHOICES}
        caution = " The numbers alone cannot tell which is right." if len(flags) > 1 and not is_choice else ""
        first = f"{question.cause}{caution} {question.lead} {', or '.join(flags[:4])}"
    lines = [first, *map(str, question.others[:_MOST_QUESTIONS])]
    if len(question.others) > _MOST_QUESTIONS:
        lines.append(f"The offered recipe has {len(question.others) - _MOST_QUESTIONS} more questions.")
    return "\n".join(lines)


class _Trials:
    """Reads again with other flags, each set of them once, and a limited number of times."""

    def __init__(self, attempt: Attempt, options: ReadOptions) -> None:
        self._attempt, self._tried = attempt, [options]

    def working_flags(self, refusal: Question, before: ReadOptions, depth: int) -> list[str]:
        """The refusal's cures that work, alone or with the cures of the refusals that follow."""
        singles: list[str] = []
        chains: list[str] = []
        for cure in refusal.cures:
            after = before.cured(cure)
            if after in self._tried or len(self._tried) > _MOST_TRIALS:
                continue
            self._tried.append(after)
            try:
                is_doubted = any(isinstance(remark, Doubt) for remark in self._attempt(after))
                # To choose among rows leaves their values as they are, however unusual.
                if not is_doubted or cure.changes.keys() <= _CHOICES:
                    singles.append(cure.flag)
            except IncompleteDataError:
                # Half of a pair is as sound as it can be, unless the flag is what made it so.
                if not _chooses_values(cure):
                    singles.append(cure.flag)
            except Question as further:
                if depth < _MOST_FLAGS and further.cause != refusal.cause and further.cures != refusal.cures:
                    more = self.working_flags(further, after, depth + 1)
                    chains += [f"{cure.flag} {flags}" for flags in more[:2]]
            except DataError:
                continue
        # Where one flag is enough, a chain of them that also passes is more likely a coincidence.
        return singles or chains


def _chooses_values(cure: Cure) -> bool:
    roles = cure.changes.get("columns")
    names_values = isinstance(roles, dict) and not roles.keys() <= {"region", "sex", "age", "year"}
    return names_values or bool(cure.changes.keys() & {"quantities", "sheets"})
