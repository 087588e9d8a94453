"""Following the way out that a message names."""

import re
import shlex

import pytest

from frw_spark.errors import InputError


def suggested(message, flag):
    """The flag and its value, as a shell would take them from a message."""
    words = shlex.shlex(message[message.index(f"{flag} ") :], posix=True)
    words.whitespace_split, words.commenters = True, ""
    return [words.get_token(), re.sub("[.,]$", "", words.get_token())]


def refusal(call, *arguments):
    with pytest.raises(InputError) as raised:
        call(*arguments)
    return str(raised.value)
