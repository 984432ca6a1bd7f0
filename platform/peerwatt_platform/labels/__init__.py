"""The one catalogue of texts for reports, documents, mail and pages, in English, German and French."""

from peerwatt_platform.labels.catalogue import LANGUAGES, texts
from peerwatt_platform.labels.translator import ENGLISH, Translator

__all__ = ["ENGLISH", "LANGUAGES", "Translator", "texts"]
