"""The one catalogue of texts for reports, documents, mail and pages, in English, German and French.

`Translator` words a text for a known reader. `message` is for a refusal or a note, whose reader is not known yet.
"""

from peerwatt.messages import LANGUAGES
from peerwatt_platform.labels.catalogue import message, texts
from peerwatt_platform.labels.translator import ENGLISH, Translator

__all__ = ["ENGLISH", "LANGUAGES", "Translator", "message", "texts"]
