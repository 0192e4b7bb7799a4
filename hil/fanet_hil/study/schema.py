"""The keys of a study file. docs/studies.md describes them."""

from typing import Annotated, Any, Literal, Self

from annotated_types import Ge, Le, MinLen
from pydantic import BaseModel, model_validator

from fanet_hil.scenario.schema import MAX_SEEDS, Text
from fanet_node.validation import CONFIG

FORMAT = 1

Selection = dict[str, Any]
"""For some axes, a value or a list of them."""


class _Table(BaseModel):
    model_config = CONFIG


class Layer(_Table):
    """What the file, a size and a case can each say about the runs."""

    scenario: Text | None = None
    protocols: Annotated[list[Text], MinLen(1)] | None = None
    seed: Annotated[int, Ge(0)] | None = None
    seeds: Annotated[int, Ge(1), Le(MAX_SEEDS)] | None = None
    set: dict[str, Any] = {}
    grid: dict[str, Any] = {}
    together: dict[str, dict[str, Any]] = {}
    only: Selection = {}


class CasedLayer(Layer):
    case: dict[str, Layer] = {}


class _Bounded(_Table):
    metric: Text
    protocol: Text | None = None
    where: Selection = {}
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        return self

    @property
    def is_bounded(self) -> bool:
        return self.min is not None or self.max is not None


class Expectation(_Bounded):
    of: Literal["run", "mean"] = "run"

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if not self.is_bounded:
            raise ValueError("needs min, max or both")
        return self


class Claim(_Bounded):
    source: Text
    what: Text
    over: Literal["mean", "max", "min"] | None = None
    compare: Literal["difference", "ratio", "gain", "cut"] | None = None
    against: Text | None = None
    against_where: Selection = {}
    against_metric: Text | None = None
    above: Text | None = None
    unit: str = ""
    value: float | None = None
    order: Annotated[list[Text], MinLen(2)] | None = None
    text: Text | None = None
    note: Text | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.value is not None) + self.is_bounded + bool(self.order) != 1:
            raise ValueError("give one of value, order, or min and max")
        if bool(self.compare) != bool(self.against or self.against_where or self.against_metric):
            raise ValueError("compare goes with against, against_where or against_metric")
        if self.order and (self.protocol or self.compare or self.over in ("max", "min")):
            raise ValueError('order takes no protocol and no compare, and only over = "mean"')
        return self


class StudySpec(CasedLayer):
    format: Literal[1] = 1
    name: Text = "study"
    description: Text | None = None
    size: dict[str, CasedLayer] = {}
    metrics: Annotated[list[Text], MinLen(1)] = [
        "pdr",
        "median_delay_ms",
        "outage_s",
        "control_bytes",
    ]
    x: Text | None = None
    labels: dict[str, Any] = {}
    derived: dict[str, Text] = {}
    expect: list[Expectation] = []
    published: list[Claim] = []
