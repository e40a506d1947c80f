"""One message for all of a reading's questions. A flag is tried before it is advised."""

from collections.abc import Callable

from bayesmort.errors import DataError, IncompleteDataError
from bayesmort.readers.options import ReadOptions
from bayesmort.readers.questions import Cure, Doubt, Question

_MOST_FLAGS, _MOST_TRIALS, _MOST_QUESTIONS = 4, 24, 20
_CHOICES = {"where", "selection", "sheets"}


def advise(question: Question, options: ReadOptions, attempt: Callable[[ReadOptions], list[str]]) -> str:
    """The refusal with the flags that lead to a sound table. `attempt` reads again, and gives its remarks."""
    tried = [options]

    def working(refusal: Question, before: ReadOptions, depth: int) -> list[str]:
        flags: list[str] = []
        chains: list[str] = []
        for cure in refusal.cures:
            after = before.cured(cure)
            if after in tried or len(tried) > _MOST_TRIALS:
                continue
            tried.append(after)
            try:
                doubted = any(isinstance(remark, Doubt) for remark in attempt(after))
                # To choose among rows leaves their values as they are, however unusual.
                if not doubted or cure.changes.keys() <= _CHOICES:
                    flags.append(cure.flag)
            except IncompleteDataError:
                # Half of a pair is as sound as it can be, unless the flag is what made it so.
                if not _chooses_values(cure):
                    flags.append(cure.flag)
            except Question as further:
                if depth < _MOST_FLAGS and further.cause != refusal.cause and further.cures != refusal.cures:
                    chains += [f"{cure.flag} {more}" for more in working(further, after, depth + 1)[:2]]
            except DataError:
                continue
        # Where one flag is enough, a chain of them that also passes is more likely a coincidence.
        return flags or chains

    first, others = str(question), [str(other) for other in question.others]
    if flags := working(question, options, 1):
        is_choice = question.cures[0].changes.keys() & {"sum_over", *_CHOICES}
        caution = " The numbers alone cannot tell which is right." if flags[1:] and not is_choice else ""
        first = f"{question.cause}{caution} {question.lead} {', or '.join(flags[:4])}"
    if len(others) > _MOST_QUESTIONS:
        others[_MOST_QUESTIONS:] = [f"The offered recipe has {len(others) - _MOST_QUESTIONS} more questions."]
    return "\n".join([first, *others])


def _chooses_values(cure: Cure) -> bool:
    roles = cure.changes.get("columns")
    names_values = isinstance(roles, dict) and not roles.keys() <= {"region", "sex", "age", "year"}
    return names_values or bool(cure.changes.keys() & {"quantities", "sheets"})
