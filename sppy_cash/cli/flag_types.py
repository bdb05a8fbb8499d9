"""Readers of the values that flags take."""

from argparse import ArgumentTypeError


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


def count_or_all(text: str) -> int | str:
    return "all" if text.lower() == "all" else count(text)


def months(text: str) -> list[int]:
    parts = [] if text.lower() == "none" else [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts):
        raise ArgumentTypeError(f"{text!r} is not a list of months such as 9,10,11, or none")
    return [int(part) for part in parts]
