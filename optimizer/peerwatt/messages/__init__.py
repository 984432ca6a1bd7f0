"""What Peerwatt tells its users, in English, German and French.

`message("hint.nearest", name=name)` looks a text up in texts/ and gives a `Message`. Start reading in keyed_text.py.
"""

from pathlib import Path

from peerwatt.messages.catalogue import LANGUAGES, Catalogue
from peerwatt.messages.keyed_text import Message, at_key, joined, key_name, message_of

FOLDER = Path(__file__).with_name("texts")
message = Catalogue(FOLDER).message

__all__ = ["FOLDER", "LANGUAGES", "Catalogue", "Message", "at_key", "joined", "key_name", "message", "message_of"]
