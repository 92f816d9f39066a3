"""How a subclass of a frozen attrs class changes a setting, or is told how to add one."""

import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any

import attrs

from chirpband.framework.base.errors import ContractError
from chirpband.framework.base.identity import fields_of

Init = Callable[..., None]


class Configurable:
    """A base under which a class attribute that is named like an attrs field is that field's default.

    The value is passed to the constructor, so it is converted, validated, shown and pickled like an argument.
    """

    __slots__ = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        body = vars(cls)
        kind: Any = cls
        if "__attrs_attrs__" in body:  # attrs is remaking the class with slots, and must reach its use of super().
            if "__attrs_init__" in body and "__init__" in body:
                kind.__init__ = getattr(body["__init__"], "__wrapped__", body["__init__"])
        elif hasattr(cls, "__attrs_attrs__"):
            # Kept apart, since attrs drops them if it remakes the class.
            kind._presets = {name: body[name] for name in attrs.fields_dict(kind) if name in body}
            if "__init__" in body:
                kind.__init__ = _explaining(body["__init__"])

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        name = "__attrs_init__" if "__attrs_init__" in vars(cls) else "__init__"
        setattr(cls, name, _explaining(_with_presets(vars(cls)[name])))
        kind: Any = cls
        # Without slots it would inherit a method of attrs that pickles only its base's fields.
        if "__getstate__" not in vars(cls) and getattr(cls.__getstate__, "__module__", "").startswith("attr."):
            kind.__getstate__, kind.__setstate__ = fields_of, _restore


def presets(kind: type) -> dict[str, Any]:
    """Return the values that the class attributes of `kind` and its bases give to its attrs fields."""
    found: dict[str, Any] = {}
    names = attrs.fields_dict(kind) if attrs.has(kind) and issubclass(kind, Configurable) else {}
    for base in reversed(kind.__mro__):
        body = vars(base).get("_presets", vars(base))
        found |= {name: body[name] for name in names if name in body and not inspect.ismemberdescriptor(body[name])}
        for field in vars(base).get("__attrs_attrs__", ()):
            if not field.inherited:  # A field that is declared again has a default of its own.
                found.pop(field.name, None)
    return {name: _as_value(kind, name, value) for name, value in found.items()}


def _restore(instance: object, state: dict[str, Any]) -> None:
    for name, value in state.items():
        object.__setattr__(instance, name, value)


def _as_value(kind: type, name: str, value: Any) -> Any:
    if isinstance(value, property | functools.cached_property):
        raise ContractError(f"{kind.__name__}.{name} is a setting, so it cannot be a property: write {name} = ...")
    return value.__func__ if isinstance(value, staticmethod) else value


def _with_presets(init: Init) -> Init:
    names = list(inspect.signature(init).parameters)[1:]

    @functools.wraps(init)
    def preset(self: object, /, *given: Any, **named: Any) -> None:
        defaults = {name: value for name, value in presets(type(self)).items() if name in names[len(given) :]}
        init(self, *given, **defaults | named)

    return preset


def _explaining(init: Init) -> Init:
    @functools.wraps(init)
    def explain(self: object, /, *given: Any, **named: Any) -> None:
        try:
            init(self, *given, **named)
        except attrs.exceptions.FrozenInstanceError as error:
            # The error is bare, so the attribute's name comes from the call that raised it.
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            if frame.f_locals.get("self") is not self:
                raise
            raise ContractError(_advice(type(self), frame.f_locals.get("name", "setting"))) from error

    return explain


def _advice(kind: Any, name: str) -> str:
    fault = f"{kind.__name__} cannot assign self.{name}, since its settings are frozen"
    if name in attrs.fields_dict(kind):
        return f"{fault}: write `{name} = ...` in the class's body, or pass {name}= to super().__init__"
    return (
        f"{fault}: in place of __init__, put @attrs.frozen(kw_only=True) above the class and "
        f"`{name}: float = ...` in its body; make what follows from the settings a functools.cached_property"
    )
