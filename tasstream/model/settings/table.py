"""What all tables of settings share: strict keys, and errors in a user's words."""

import re
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from tasstream.errors import UserError, suggest


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key, value in data.items() if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r:.80}; {suggest(str(key), cls.model_fields)}")
            if _holds_flag(value) and not _takes_flag(cls.model_fields[key].annotation):
                raise ValueError(f"'{key}' cannot be true or false; give it a value")
        return data

    @classmethod
    def parse(cls, data: Any, source: str) -> Self:
        """Validate `data`, or raise a `UserError` that names `source`, the key and the cause."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            if first["type"] == "missing":
                cause = "is missing; add it"
            elif first["type"] == "model_type":
                cause = "must be a table"
            elif first["type"] == "tuple_type":
                cause = f"must be a list in square brackets, not {first['input']!r:.60}"
            elif first["type"] in ("too_long", "too_short"):
                cause = cause.replace("Tuple should", "must").replace(" after validation", "")
            elif first["type"] == "literal_error":
                choices = re.findall(r"'([^']*)'", first["ctx"]["expected"])
                cause = (
                    f"{first['input']!r:.60} is unknown; {suggest(str(first['input']), choices)}"
                )
            elif first["type"] != "value_error":
                cause = f"{cause[0].lower()}{cause[1:]}, not {first['input']!r:.60}"
            keys = [f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in first["loc"]]
            place = "".join(keys).lstrip(".")
            raise UserError(": ".join(filter(None, [source, place, cause]))) from None

    def require_one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")


def _holds_flag(value: object, depth: int = 2) -> bool:
    """Pydantic would take true for 1."""
    if isinstance(value, list | tuple) and depth:
        return any(_holds_flag(item, depth - 1) for item in value)
    return isinstance(value, bool)


def _takes_flag(annotation: object) -> bool:
    return annotation is bool or any(map(_takes_flag, get_args(annotation)))
