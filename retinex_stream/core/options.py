"""How options are declared, and how a wrong one is explained."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from retinex_stream.core.errors import OptionError, suggest
from retinex_stream.core.limits import MAX_WINDOW

Model = TypeVar("Model", bound=BaseModel)


def option(default: Any, text: str, *, unit: str = "", **bounds: Any) -> Any:
    """An option's one declaration, from which checks, help and the reference all come."""
    return Field(default, description=text, json_schema_extra={"unit": unit}, **bounds)


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip("[]() ").replace(",", " ").split()
    return [value] if isinstance(value, int | float) else value


def _as_coupling(value: Any) -> Any:
    return "off" if value in (None, False, "none") else value


CommaSeparated = BeforeValidator(_as_list)


class Options(BaseModel):
    """What every method takes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    strength: float = option(1.0, "Share of the effect; 0 leaves the picture as it is.", ge=0, le=1)
    smoothing: float = option(
        1.0, "Adaptation time; 0 turns all memory between frames off.", unit="s", ge=0, le=60
    )
    denoise: float = option(0.0, "Denoising in time and space; 0 is off.", ge=0, le=1)
    lookahead: int = option(
        0,
        "Later frames that denoising may use too, for files; 0 is none.",
        unit="frames",
        ge=0,
        le=MAX_WINDOW,
    )
    couple: Annotated[Literal["off", "3x3", "4x3"], BeforeValidator(_as_coupling)] = option(
        "off", "Replace the result by a smooth shading and one colour matrix fitted to it."
    )
    couple_terms: int = option(10, "DCT basis images in the coupled shading.", ge=1, le=66)
    couple_size: int = option(
        320,
        "Longest side at which a coupled method runs; 0 is full size.",
        unit="px",
        ge=0,
        le=32768,
    )
    couple_literal: bool = option(
        False, "Couple as the paper does: lights count in full, and take the fitted colours."
    )
    letterbox: bool = option(True, "Find black bars, keep them black and out of the statistics.")

    @model_validator(mode="after")
    def _check_lookahead(self) -> Self:
        if self.lookahead and not (self.denoise and self.smoothing):
            raise ValueError(
                "lookahead serves denoising over time, which denoise or smoothing of 0 turns off; "
                "raise them, or set lookahead to 0"
            )
        return self

    def reduced(self, factor: int) -> Self:
        """The options that do the same on a frame that is `factor` times smaller."""
        return self


class OptionRow(NamedTuple):
    name: str
    default: str
    values: str
    text: str


def describe(model: type[BaseModel]) -> list[OptionRow]:
    """A method's options as users type them, for `methods` and the reference."""
    described = []
    for name, declared in model.model_json_schema()["properties"].items():
        numbers = declared.get("items", declared)
        low = numbers.get("minimum", numbers.get("exclusiveMinimum"))
        high = numbers.get("maximum", numbers.get("exclusiveMaximum"))
        if low is None:
            values = ", ".join(declared.get("enum", ["true", "false"]))
        else:
            start = "over " if "exclusiveMinimum" in numbers else ""
            each = "each " if numbers is not declared else ""
            values = f"{each}{start}{low:g} to {high:g} {declared['unit']}".strip()
        described.append(
            OptionRow(name, _typed(declared["default"]), values, declared["description"])
        )
    return described


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_typed, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def validate(model: type[Model], data: Mapping[str, Any], where: str) -> Model:
    """Check `data`, or raise one line that starts with `where` and names the key and the fix."""
    try:
        return model.model_validate(dict(data))
    except ValidationError as error:
        problems = error.errors(include_url=False)
    # A mistyped key also makes the right one missing; the former says more.
    problem = min(problems, key=lambda found: found["type"] != "extra_forbidden")
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "extra_forbidden":
        reason = f"unknown option {key!r}; {suggest(key, model.model_fields)}"
    elif problem["type"] == "missing":
        reason = f"{key} is missing; add it"
    elif key:
        reason = f"{key} is {problem['input']!r}, but {reason[0].lower()}{reason[1:]}"
    raise OptionError(f"{where}: {reason}")
