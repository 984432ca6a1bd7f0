"""The shipped examples: a folder each, with a community.toml whose first comment says what it shows."""

import filecmp
import shutil
from pathlib import Path

from peerwatt.errors import InputError, suggest

DEFAULT = "homes"
COMMUNITY_FILE = "community.toml"
# The series that the examples share, which they name as ../data.
_DATA = "data"


def examples_folder() -> Path:
    """Return the examples' folder: inside the package in a wheel, and at the root of a checkout."""
    package = Path(__file__).resolve().parent
    shipped = package / "example_files"
    return shipped if shipped.is_dir() else package.parents[1] / "examples"


def example_names() -> list[str]:
    """Return the examples' names, with the default first."""
    names = (file.parent.name for file in examples_folder().glob(f"*/{COMMUNITY_FILE}"))
    return sorted(names, key=lambda name: (name != DEFAULT, name))


def example_file(name: str) -> Path:
    """Return an example's community file. Raise `InputError` for an unknown name."""
    if name not in (names := example_names()):
        raise InputError(f"there is no example '{name}'{suggest(name, names)} ('peerwatt demo --list' shows them all)")
    return examples_folder() / name / COMMUNITY_FILE


def example_purpose(name: str) -> str:
    """Return the first comment of an example's community file."""
    lines = example_file(name).read_text(encoding="utf-8").splitlines()
    return next((line.lstrip("# ") for line in lines if line.startswith("#")), "")


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example to `folder/name`, and the shared series beside it.

    Nothing is overwritten. Returns the files that were there already with other content, such as a user's edits.
    """
    root, kept = examples_folder(), []
    for source in sorted([*example_file(name).parent.rglob("*"), *(root / _DATA).iterdir()]):
        target = folder / source.relative_to(root)
        if not source.is_file() or "__pycache__" in source.parts:
            continue
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
        elif not filecmp.cmp(source, target, shallow=False):
            kept.append(target)
    return kept
