"""`peerwatt init` writes a community file."""

import argparse
import shlex
from pathlib import Path
from typing import get_args

from peerwatt.errors import InputError
from peerwatt.series.source import zone_named
from peerwatt.series.spec import FillMethod
from peerwatt.series.text import read_bytes
from peerwatt.series.uses import OpenQuestionError
from peerwatt_platform.onboarding.draft import draft_community
from peerwatt_platform.onboarding.from_bills import assumed_answers, community_text, read_yearly_list
from peerwatt_platform.onboarding.options import add_settings, settings_of, with_options
from peerwatt_platform.onboarding.starter import starter_files
from peerwatt_platform.onboarding.survey import survey_folder

COMMUNITY_FILE = "community.toml"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        nargs="?",
        default=Path(),
        metavar="FOLDER",
        help="new, empty, or holding downloads (default: here)",
    )
    add("--bills", type=Path, metavar="LIST", help="a spreadsheet of names and yearly kWh, to plan a roof for")
    add("--timezone", metavar="ZONE", help="the community's IANA zone (default: that of the files' publisher)")
    add("--currency", metavar="CODE", help="the currency of the bills (default: that of the prices, or the country's)")
    add("--rate", type=float, metavar="NUMBER", help="units of --currency for one of the price file's")
    add(
        "--fill-gaps",
        choices=get_args(FillMethod),
        help="estimate missing values (default: take the longest period without any)",
    )
    add_settings(parser, "what the files may leave open")


def execute(args: argparse.Namespace) -> int:
    """Describe the folder's downloads, or write a starter if it has none. No file is ever overwritten."""
    folder: Path = args.folder
    file = folder / COMMUNITY_FILE
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    _refuse_existing(file)
    if args.timezone:
        zone_named(args.timezone)
    files, remarks = _from_bills(args, file) if args.bills else _from_folder(args, file)
    for path in files:
        _refuse_existing(path)
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        with path.open("x", encoding="utf-8") as opened:
            opened.write(text)
    print(f"Wrote {' and '.join(map(str, files))}.", *map(with_options, remarks), sep="\n")
    named, out = shlex.quote(str(file)), shlex.quote(str(folder / "results"))
    print(f"\nNext:\n  peerwatt check {named}\n  peerwatt {'plan' if args.bills else 'run'} {named} --out {out}")
    return 0


def _from_bills(args: argparse.Namespace, file: Path) -> tuple[dict[Path, str], list[str]]:
    uses = read_yearly_list(read_bytes(args.bills), str(args.bills))
    answers = assumed_answers(
        uses, file.parent.resolve().name, args.timezone or "Europe/Berlin", args.currency or "EUR"
    )
    caution = "The place, the roof, its cost and the prices are assumed. Put your own in."
    found = f"It has {len(uses):,} members who use {sum(use.yearly_kwh for use in uses):,.0f} kWh a year, and a roof."
    return {file: f"# {caution}\n\n{community_text(uses, answers)}"}, [found, caution]


def _from_folder(args: argparse.Namespace, file: Path) -> tuple[dict[Path, str], list[str]]:
    folder = file.parent
    try:
        survey = survey_folder(folder, args.timezone, settings_of(args))
    except InputError as error:
        raise InputError(with_options(str(error))) from None
    if survey.is_empty:
        files = starter_files(file, args.timezone or "Europe/Berlin", args.currency or "EUR")
        remarks = [*survey.remarks, "It is a starter with made-up data. Its comments explain how to put your own in."]
    else:
        try:
            draft = draft_community(survey, file, folder.resolve().name, args.currency, args.rate, args.fill_gaps)
        except OpenQuestionError as question:
            raise InputError(with_options(str(question))) from None
        files, remarks = {file: draft.text}, draft.remarks
    return files, remarks


def _refuse_existing(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: exists already, and is never overwritten; move it, or name another folder")
