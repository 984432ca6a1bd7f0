"""The first-start guide, in German, with files that leave a question open and a user who goes back."""

import socket

import pytest

from tests.gateway.test_first_start import DOWNLOADS
from tests.pages.helpers import text_file
from tests.pages.test_treasurer_in_german import Treasurer, serving

pytestmark = pytest.mark.full
