"""The base of everything that describes a model."""

from pydantic import BaseModel, ConfigDict, ValidationError

from bayesmort.errors import ModelError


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
