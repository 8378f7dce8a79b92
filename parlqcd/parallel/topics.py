"""The tags of the messages that go from one rank to another."""

from enum import IntEnum


class Topic(IntEnum):
    """What a letter from one rank to another is about. The tags of the halos' messages are smaller."""

    SHIFT = 8
    PROPOSALS = 9
    STOP = 10
    #: No message has this tag.
    NOTHING = 11
