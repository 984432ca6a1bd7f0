"""What a list of members would change, or has changed."""

from typing import Any, Literal

from pydantic import Field

from peerwatt_platform.gateway.models.base import MessageView, View


class ImportedMember(View):
    row: int
    member: str
    name: str
    action: Literal["add", "change", "keep"]
    changes: dict[str, Any] = Field(description="The new values, by key.")


class MemberImport(MessageView):
    applied: bool
    members: list[ImportedMember]
    problems: list[str] = Field(description="While there is one, nothing is imported.")
    notes: list[str]
    ignored_columns: list[str]
    doubtful_letters: bool = Field(description="The file is not Unicode, so it was read as Western European text.")
