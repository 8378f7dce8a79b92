"""What a file is, if it is no gauge file."""

_KINDS = {
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"\x04\x22\x4d\x18": "compressed with lz4: unpack it first",
    b"\x1f\x9d": "compressed with `compress`: unpack it first",
    b"\x1f\x8b": "compressed twice: unpack it first",
    b"PK\x03\x04": "a zip archive: unpack it first",
    b"7z\xbc\xaf\x27\x1c": "a 7z archive: unpack it first",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file with `git lfs pull`",
    b"crc32 ": "part of a run, whose folder you should give, or stored measurements, which hold no links",
}
#: Enough for `stranger`.
START_BYTES = 512


def numbers_on_lines(start: bytes) -> set[int]:
    """How many numbers the first lines hold, if they hold nothing else."""
    lines = start.splitlines()
    try:
        return {len([float(word) for word in line.split()]) for line in lines[:-1]} - {0}
    except ValueError:
        return set()


def stranger(start: bytes) -> str | None:
    """The kind of a file that is often taken for a gauge file, from its first bytes."""
    if start[257:262] == b"ustar":
        return "a tar archive: unpack it first"
    if numbers_on_lines(start):
        return "a table of numbers, but links are read from text only if it has one number on each line"
    return next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), None)
