"""Sums of fields, and the choice among all kinds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from neqdmft.arrays import RealArray
from neqdmft.errors import InputError
from neqdmft.fields.base import BaseField, as_list
from neqdmft.fields.general import Field
from neqdmft.fields.shapes import ACField, DCField, GaussianPulse, SingleCyclePulse
from neqdmft.inputs.components import build


@dataclass(frozen=True, kw_only=True)
class FieldSum(BaseField):
    """Several fields at once: ``pump + probe``, or a list of tables in a run file.

    Parameters
    ----------
    fields
        The fields, or their tables.
    """

    kind: ClassVar[str] = "sum"

    fields: Sequence[BaseField]

    def __post_init__(self) -> None:
        terms = as_list(self.fields)
        if not terms:
            raise InputError(f"a sum needs a list of one or more fields, not {self.fields!r:.100}")
        fields: list[BaseField] = []
        for number, term in enumerate(terms, start=1):
            built = as_field(term, f"field {number}")
            fields += built.fields if isinstance(built, FieldSum) else [built]
        object.__setattr__(self, "fields", tuple(fields))

    def _vectors(self) -> list[ArrayLike]:
        return [vector for field in self.fields for vector in field._vectors()]

    def _potentials(self, t: RealArray) -> list[RealArray]:
        return [waveform for field in self.fields for waveform in field._potentials(t)]

    def _strengths(self, t: RealArray) -> list[RealArray]:
        return [waveform for field in self.fields for waveform in field._strengths(t)]

    def _initial_potentials(self) -> RealArray:
        return np.concatenate([field._initial_potentials() for field in self.fields])


FIELDS = (Field, DCField, ACField, GaussianPulse, SingleCyclePulse, FieldSum)


def as_field(value: object, noun: str = "field") -> BaseField:
    """Return the field for a table, a ready-made field, or a list of either, which add up."""
    if isinstance(value, list | tuple):
        return FieldSum(fields=value)
    field = build(noun, value, FIELDS, default=Field)
    if not isinstance(field, BaseField):
        raise InputError(f"{noun} must be a field, such as Field(E=...), not {value!r:.100}")
    return field
