"""The base of everything that describes a model."""

from typing import Annotated, NoReturn, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from bayesmort.errors import ModelError

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenDict(dict[Key, Value]):
    """A description's mapping, which cannot be changed behind its checks."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise ModelError("A model cannot be changed in place: make another with `model.replace(...)`.")

    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse

    def __ior__(self, other: object) -> NoReturn:  # type: ignore[override,misc]
        self._refuse()

    def __reduce__(self) -> tuple[type, tuple[dict[Key, Value]]]:
        return type(self), (dict(self),)


Frozen = Annotated[dict[Key, Value], AfterValidator(FrozenDict)]


class Description(BaseModel):
    """An immutable, JSON-serialisable value that refuses bad fields with a `ModelError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **fields: object) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            faults = []
            for fault in error.errors():
                message = fault["msg"].removeprefix("Value error, ")
                if fault["type"] == "extra_forbidden":
                    message = f"unknown setting; choose from {', '.join(type(self).model_fields)}"
                place = ".".join(map(str, fault["loc"]))
                faults.append(f"{place}: {message}" if place else message)
            raise ModelError("; ".join(faults)) from None
