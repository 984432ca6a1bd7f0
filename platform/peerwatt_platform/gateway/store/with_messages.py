"""A JSON column in which messages keep their keys, so that a stored note can be read in any language."""

from typing import Any

from sqlalchemy import JSON, Dialect, TypeDecorator

from peerwatt.messages import Message

_MARK = "$message"


class WithMessages(TypeDecorator[Any]):
    """It is a plain JSON column to the database, and to a migration."""

    impl = JSON
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> Any:
        if isinstance(value, Message):
            return {_MARK: [str(value), value.data]}
        if isinstance(value, dict):
            return {name: self.process_bind_param(part, dialect) for name, part in value.items()}
        return [self.process_bind_param(part, dialect) for part in value] if isinstance(value, list | tuple) else value

    def process_result_value(self, value: Any, dialect: Dialect) -> Any:
        if isinstance(value, dict):
            if _MARK in value:
                return Message(*value[_MARK])
            return {name: self.process_result_value(part, dialect) for name, part in value.items()}
        return [self.process_result_value(part, dialect) for part in value] if isinstance(value, list) else value
