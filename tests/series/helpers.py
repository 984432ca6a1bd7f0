from peerwatt.community.load import load_community
from peerwatt.series.reader import read_content
from peerwatt.series.spec import FileSettings

HEAD = 'name = "Test"\ncurrency = "EUR"\ntimezone = "Europe/Berlin"\n'


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def read(content, name="data.csv", **settings):
    return read_content(as_bytes(content), name, "Europe/Berlin", FileSettings(**settings))


def community_file(folder, files, top="", members='load = "load"', import_price="0.3"):
    """Write files and a community beside them. `members` holds one member's keys, or a list of such."""
    for name, content in files.items():
        (folder / name).write_bytes(as_bytes(content))
    listed = [members] if isinstance(members, str) else members
    tables = "".join(f'[[members]]\nid = "m{at}"\ntariff = "t"\n{keys}\n' for at, keys in enumerate(listed))
    file = folder / "community.toml"
    file.write_text(f"{HEAD}{top}\n[tariffs.t]\nimport_price = {import_price}\n{tables}", encoding="utf-8")
    return file


def load(folder, files, top="", members='load = "load"', import_price="0.3"):
    return load_community(community_file(folder, files, top, members, import_price))


def table(heading, values, minutes=60, first_minute=0):
    """One column from midnight of 2 June 2025. A value of None leaves its row out."""
    rows = [f"time,{heading}"]
    for at, value in enumerate(values):
        day, minute = divmod(first_minute + at * minutes, 1440)
        if value is not None:
            rows.append(f"2025-06-{2 + day:02}T{minute // 60:02}:{minute % 60:02}+02:00,{value}")
    return "\n".join(rows) + "\n"
