"""Matches a caller's params and outputs to a procedure's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dbconnector.builder.catalog import Column, Kind, Mode, Parameter, Procedure, index_by_name
from dbconnector.builder.requests import Exec
from dbconnector.builder.statement import Binder
from dbconnector.builder.values import Value
from dbconnector.errors import ApiError, Problem

if TYPE_CHECKING:
    from dbconnector.builder.dialects.base import Dialect

_UNDESCRIBED_OUTPUTS = {"number": Kind.DECIMAL, "varchar": Kind.TEXT}


@dataclass(frozen=True)
class Argument:
    parameter: Parameter
    is_given: bool
    value: Value
    # The caller's name for it, if they want its value back.
    output: str | None

    @property
    def column(self) -> Column:
        return self.parameter.column

    @property
    def name(self) -> str:
        return self.column.name

    def sql(self, binder: Binder) -> str:
        return binder.stored(self.column, self.value)


@dataclass(frozen=True)
class Call:
    procedure: Procedure
    arguments: Sequence[Argument]

    @property
    def outputs(self) -> list[Argument]:
        return [argument for argument in self.arguments if argument.output is not None]


def plan_call(dialect: "Dialect", overloads: Sequence[Procedure], request: Exec) -> Call:
    """Of several procedures with one name, the first that takes these names and values is meant."""
    calls, errors = [], []
    for procedure in overloads:
        try:
            calls.append(_match(dialect, procedure, request))
        except ApiError as error:
            errors.append(error)
    if not calls:
        raise errors[0]
    call = min(calls, key=lambda call: len(_missing_inputs(call)))
    if missing := _missing_inputs(call):
        raise ApiError(Problem.INVALID_FIELD, key="params", reason=f"'{missing[0]}' is missing")
    return call


def _missing_inputs(call: Call) -> list[str]:
    return [
        argument.name
        for argument in call.arguments
        if not argument.is_given and argument.output is None
        if argument.parameter.mode is Mode.IN and not argument.parameter.optional
    ]


def _match(dialect: "Dialect", procedure: Procedure, request: Exec) -> Call:
    parameters = _guessed_parameters(request) if procedure.parameters is None else procedure.parameters
    inputs = _by_parameter(procedure, parameters, request.params, "parameter")
    returned = [parameter for parameter in parameters if parameter.mode is not Mode.IN]
    outputs = _by_parameter(procedure, returned, request.output, "output parameter")
    arguments = []
    for parameter in parameters:
        column, spelling = parameter.column, inputs.get(parameter.column.name)
        value = None if spelling is None else dialect.convert_to_store(column, [request.params[spelling]])[0]
        arguments.append(Argument(parameter, spelling is not None, value, outputs.get(column.name)))
    return Call(procedure, arguments)


def _by_parameter(
    procedure: Procedure, parameters: Sequence[Parameter], given: Mapping[str, Any], kind: str
) -> dict[str, str]:
    """From each parameter's own name to the caller's spelling of it."""
    known = index_by_name((parameter.column.name, parameter.column.name) for parameter in parameters)
    spellings: dict[str, str] = {}
    for spelling in given:
        bare = spelling.removeprefix("@")
        name = known.get(bare) or known.get(bare.casefold())
        if name is None:
            raise ApiError(Problem.UNKNOWN_PARAMETER, procedure=procedure.name[-1], kind=kind, name=spelling)
        if spellings.setdefault(name, spelling) != spelling:
            raise ApiError(Problem.INVALID_FIELD, key="params", reason=f"it names '{name}' twice")
    return spellings


def _guessed_parameters(request: Exec) -> list[Parameter]:
    guessed: dict[str, Parameter] = {}
    for spelling in (*request.params, *request.output):
        name = spelling.removeprefix("@")
        if not name.isidentifier():
            raise ApiError(Problem.MALFORMED_NAME, name=spelling)
        kind = _UNDESCRIBED_OUTPUTS[request.output[spelling]] if spelling in request.output else Kind.ANY
        guessed[name.casefold()] = Parameter(Column(name, kind), Mode.INOUT, optional=True)
    return list(guessed.values())
