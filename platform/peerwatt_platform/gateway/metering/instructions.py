"""Each member's instruction for a day, kept by itself so that fetching it is quick."""

import json
import zlib
from collections.abc import Mapping
from datetime import date

from sqlalchemy import Connection, select

from peerwatt.operation.instruction import Instruction
from peerwatt_platform.gateway.members.master_data import SHARING, Keys, MasterData
from peerwatt_platform.gateway.models.devices import InstructionView
from peerwatt_platform.gateway.store.schema import days, instructions

FORMAT_VERSION = 1
# No one is to act on a plan that the ledger may still refuse.
_IN_FORCE = (
    select(instructions.c.member, instructions.c.content)
    .join(days, days.c.day == instructions.c.day)
    .where(days.c.planned, days.c.committed | days.c.allocation.in_(SHARING))
)


def instruction_rows(day: date, made: Mapping[str, Instruction]) -> list[Keys]:
    """Pack a day's instructions as rows."""

    def packed(instruction: Instruction) -> bytes:
        stored = instruction.to_dict() | {"format_version": FORMAT_VERSION}
        return zlib.compress(json.dumps(stored, separators=(",", ":")).encode(), 1)

    return [{"day": day, "member": party, "content": packed(instruction)} for party, instruction in made.items()]


def day_instructions(connection: Connection, day: date) -> dict[str, Instruction]:
    """Return the instructions that are in force on a day, by party."""
    rows = connection.execute(_IN_FORCE.where(instructions.c.day == day))
    return {member: Instruction.from_dict(json.loads(zlib.decompress(content))) for member, content in rows}


def find_instruction(connection: Connection, master_data: MasterData, member: str, day: date) -> InstructionView | None:
    """Return the instruction in force for a member's day, or None."""
    row = connection.execute(_IN_FORCE.where(instructions.c.day == day, instructions.c.member == member)).first()
    if row is None:
        return None
    return InstructionView.model_validate(
        json.loads(zlib.decompress(row.content)) | master_data.calendar.intervals(day)
    )
