"""A remedy is worded twice: the terminal names a setting, and a page names the field of its form."""

from peerwatt.messages import Message, joined, message


def advised(cause: str, advice: str, setting: str = "") -> Message:
    """Append `advice` for the terminal and the API. A page shows the remedy of `setting` instead, or nothing."""
    on_page = joined([cause, message(f"file_remedy.{setting}") if setting else ""], "")
    return Message(cause + advice, on_page.data)
