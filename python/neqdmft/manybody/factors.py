"""The time-dependent factors in an operator's coefficients."""

from dataclasses import dataclass, field

from neqdmft.inputs.components import callable_name
from neqdmft.inputs.parameters import Parameter, Quench, Ramp, Sampled


@dataclass(frozen=True)
class Factor:
    """A parameter as a dictionary key, although a user's function need not be hashable."""

    label: str
    parameter: Parameter = field(hash=False)

    @classmethod
    def of(cls, parameter: Parameter) -> "Factor":
        """Wrap a parameter, with a label that is the same in every run."""
        return cls(_label(parameter), parameter)


Factors = tuple[Factor, ...]


def multiply(left: Factors, right: Factors) -> Factors:
    """Return the product, in an order that lets equal products meet."""
    return tuple(
        sorted(left + right, key=lambda factor: (factor.label, id(factor.parameter.source)))
    )


def _label(parameter: Parameter) -> str:
    source = parameter.source
    if isinstance(source, Quench):
        after = Parameter(parameter.name, parameter.real_time_source)
        return f"Quench(before={source.before:.12g}, after={_label(after)})"
    if isinstance(source, float):
        return f"{source:.12g}"
    if isinstance(source, Ramp | Sampled):
        return repr(source)
    description = parameter.describe()
    if isinstance(description, str):
        return repr(description)
    return f"{callable_name(source)}(t)"
