"""A saved statement's script, read once, with a marker wherever a value will stand."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache

from dbconnector.builder.dialect import Dialect
from dbconnector.model.columns import Kind
from dbconnector.scripts.arguments import as_names, as_part_of_name
from dbconnector.scripts.bindings import MARKER, Binding, Bindings
from dbconnector.scripts.saved.effects import first_write, runs_dynamic_sql
from dbconnector.scripts.saved.parameters import Argument, Parameter, bad_argument
from dbconnector.scripts.saved.slots import Slot, blaming, find_slots, invalid, with_braces, without_escapes
from dbconnector.scripts.saved.tsql import Site, sites_of, with_explicit_calls, without_repeated_sorts
from dbconnector.scripts.saved.uses import Use
from dbconnector.scripts.statements import Script, read_script
from dbconnector.scripts.tokens import Type, tokenize
from dbconnector.wire.writing import to_text

_LIST_USES = (Use.IN_LIST, Use.AFTER_IN, Use.IN_ARRAY, Use.NULL_TEST)
_CACHED_SCRIPTS = 64


class Template:
    """A saved statement's checked script, ready to take arguments.

    Only a choice from a `oneOf` ever becomes part of the text. Every other argument is kept apart, as a binding.
    """

    def __init__(
        self, text: str, parameters: Mapping[str, Parameter], dialect: Dialect, *, writes: bool, is_translated: bool
    ) -> None:
        self._text, self._dialect = without_escapes(text.lstrip("\ufeff"), parameters), dialect
        if MARKER in self._text.lower():
            raise invalid(f"names that begin with {MARKER} are the service's own")
        # The translator is given constants, so only a script that runs as T-SQL has variables.
        self._has_variables = dialect.syntax.runs_batches and bool(parameters) and not is_translated
        if self._has_variables:
            self._text = with_explicit_calls(self._text, dialect.syntax)
        self._tokens = tokenize(self._text, dialect.syntax)
        sites = list(sites_of(self._text, self._tokens)) if self._has_variables else [Site.ANY] * len(self._tokens)
        self._slots = find_slots(self._text, self._tokens, parameters, dialect, sites)
        self._name_slots = [slot for slot in self._slots if slot.use is Use.NAME]
        self._script_with = lru_cache(_CACHED_SCRIPTS)(self._read)
        # Slots that are alike share a marker, as a GROUP BY must see the very expression that is selected.
        self._markers: dict[Hashable, tuple[str, Slot]] = {}
        for slot in self._slots:
            self._check(slot)
            if slot.use is not Use.NAME:
                self._markers.setdefault(_marker_key(slot), (f"{MARKER}{len(self._markers)}", slot))
        self._check_parameters(parameters)
        first_choices = {name: each.choices[0] for name, each in parameters.items() if each.choices}
        script = self._script_with(self._names(first_choices))
        self._check_script(script, writes=writes)
        markers = Bindings(dialect, {marker: Binding(Kind.TEXT, marker) for marker, _ in self._markers.values()})
        # The text as the translator would get it, with each value's marker as a string.
        self.with_constants = markers.as_constants(script.text)

    def script(self, arguments: Mapping[str, Argument]) -> Script:
        """Returns the script with its bindings. Raises an ApiError for an argument that the dialect cannot hold."""
        bindings = {marker: self._binding(slot, arguments) for marker, slot in self._markers.values()}
        return self._script_with(self._names(arguments)).with_bindings(Bindings(self._dialect, bindings))

    def advice_on(self, message: str, arguments: Mapping[str, Argument]) -> str:
        """Returns advice to append to the database's message, if that is about a choice taken for a column."""
        for name in (slot.parameters[0].name for slot in self._slots if slot.is_guessed):
            if "column" in message.lower() and str(arguments[name]).lower() in message.lower():
                return f". {{{name}}} was taken for a column's name. If it is a value, write '{{{name}}}'"
        return ""

    # Reading the text

    def _read(self, names: tuple[str, ...]) -> Script:
        """Returns the script with `names` in the slots that take a name, and a marker in each of the others."""
        pieces, position, remaining = [], 0, iter(names)
        for slot in self._slots:
            before = self._text[position : slot.start]
            sql = next(remaining) if slot.use is Use.NAME else self._markers[_marker_key(slot)][0]
            if slot.use is Use.AFTER_IN or (self._dialect.syntax.runs_batches and re.search(r"(?i)\bTOP\s*\Z", before)):
                sql = f"({sql})"
            # The spaces keep -{n} from becoming a comment, and a quote from joining its neighbour.
            pieces += [before, sql if slot.use is Use.NAME and before.endswith(".") else f" {sql}"]
            position = slot.end
            pieces.append("" if self._text.startswith(".", position) else " ")
        text, syntax = with_braces("".join(pieces) + self._text[position:]), self._dialect.syntax
        return read_script(without_repeated_sorts(text, syntax) if names and self._has_variables else text, syntax)

    # Checking the script

    def _check(self, slot: Slot) -> None:
        for parameter in slot.parameters:
            with blaming(parameter.name):
                if slot.use is Use.NAME:
                    self._check_name(slot, parameter)
                elif parameter.is_list and slot.use not in _LIST_USES:
                    raise ValueError("is a list, which stands alone in IN (…) or ARRAY[…], or before IS NULL")

    def _check_name(self, slot: Slot, parameter: Parameter) -> None:
        if not parameter.choices or parameter.may_be_null:
            raise ValueError("stands for a name or a direction, and so needs oneOf, and cannot be null")
        if parameter.is_list and not slot.is_bare:
            raise ValueError("is a list, and so cannot be part of one name")
        others = {each.name: each.choices[0] for each in slot.parameters if each.choices}
        for choice in parameter.choices if len(others) == len({each.name for each in slot.parameters}) else ():
            self._name(slot, {**others, parameter.name: choice})

    def _check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        used = {each.name for slot in self._slots for each in slot.parameters}
        if unused := next((name for name in parameters if name not in used), None):
            raise invalid(f"the parameter '{unused}' is not used")
        free = next((name for name, each in parameters.items() if each.is_free_text), None)
        if free and runs_dynamic_sql(self._text, self._tokens):
            advice = "Give it oneOf, or pass it as a parameter of a procedure or of sp_executesql"
            raise invalid(f"{{{free}}} is free text, and could become part of the script's dynamic SQL. {advice}")

    def _check_script(self, script: Script, *, writes: bool) -> None:
        if script.controls_transaction:
            raise invalid("it begins or ends a transaction. The service runs it in one")
        if not writes and (word := first_write(script)):
            raise invalid(f'its {word} writes, which needs "writes": true')
        if self._dialect.binds_arguments and any("?" in piece.keys for piece in script.pieces):
            raise invalid("it has a ?. Write each parameter as {name}")

    # Filling in the arguments

    def _names(self, arguments: Mapping[str, Argument]) -> tuple[str, ...]:
        """Returns the SQL for each slot that takes a name, in order."""
        names = []
        for slot in self._name_slots:
            with blaming(slot.parameters[0].name):
                names.append(self._name(slot, arguments))
        return tuple(names)

    def _name(self, slot: Slot, arguments: Mapping[str, Argument]) -> str:
        if slot.site in (Site.KEYWORD, Site.LITERAL) and slot.form is Type.WORD:
            if not re.fullmatch(r"\w+", word := slot.filled(arguments)):
                raise ValueError("stands for a keyword or a collation, and so may hold only letters, digits and _")
            return word
        if slot.form is Type.NAME:
            return self._dialect.quote(slot.filled(arguments))
        if not slot.is_bare:
            return as_part_of_name(self._dialect, slot.content, slot.filled(arguments))
        name = slot.parameters[0].name
        argument = arguments[name]
        choices = [str(to_text(each)) for each in (argument if isinstance(argument, tuple) else [argument])]
        if not choices:
            raise bad_argument(name, "must have at least one value")
        names = [as_names(self._dialect, each) for each in dict.fromkeys(choices)]
        if None in names:
            raise ValueError("stands for a name here, and not each of its oneOf is one. Put a value in single quotes")
        return ", ".join(filter(None, names))

    def _binding(self, slot: Slot, arguments: Mapping[str, Argument]) -> Binding:
        parameter = slot.parameters[0]
        argument = arguments[parameter.name]
        if slot.form is Type.STRING:
            is_null = any(arguments[each.name] is None for each in slot.parameters)
            binding = Binding(Kind.TEXT, None if is_null else slot.filled(arguments), slot.is_compared)
        elif parameter.is_list and slot.use is Use.NULL_TEST:
            binding = Binding(Kind.INTEGER, None if argument is None else 1)
        else:
            binding = Binding(parameter.kind, argument, slot.is_compared, is_array=slot.use is Use.IN_ARRAY)
        if slot.site is not Site.ANY:
            is_literal = slot.site in (Site.LITERAL, Site.XQUERY)
            binding = replace(binding, is_literal=is_literal, is_short=slot.site is Site.SHORT_TEXT)
        try:
            binding.check(self._dialect)
        except ValueError as error:
            raise bad_argument("', '".join(dict.fromkeys(each.name for each in slot.parameters)), error) from None
        return binding


def _marker_key(slot: Slot) -> Hashable:
    """Returns a key that is equal for slots that can share a marker."""
    use = slot.use if slot.parameters[0].is_list or slot.use is Use.IN_ARRAY else None
    return slot.content, slot.form, slot.is_compared, slot.site, use
