"""Postage, fees, tips, discounts and gift cards: lines of an order that nobody keeps in stock."""

import re

from sppy_cash.history.files.vocabulary import anywhere, means, words

# "Soap with gift card" is soap.
_BUNDLE = re.compile(r"[+&]|\b(with|incl|including|includes|and|plus|free|for|mit|inkl)\b", re.I)


def is_service(name: str, label: str = "") -> bool:
    """Return whether a product is a service, by its name or, for a code, by its description."""
    if label and words(label) != words(name):
        # A code such as TIP-01 says less than its description.
        return _says_service(label) or (name.isalpha() and len(name) > 5 and _says_service(name))
    return _says_service(name) or means(name, "service_code")


def _says_service(name: str) -> bool:
    plain = words(name)
    if anywhere("service_start").match(plain):
        return True
    if not (found := anywhere("service").search(plain)):
        return False
    # "TIP-01" is the code of an article.
    if re.fullmatch(r"[A-Za-z]{1,4}[-_]?[0-9]+", name):
        return False
    rest = anywhere("filler").sub(" ", anywhere("service").sub(" ", plain))
    if not any(map(str.isalpha, rest)):
        return True
    # "Discount: SUMMER10"
    head = re.split(r":| - ", name)[0]
    if head != name and not found.start() and len(head) > 4 and _says_service(head):
        return True
    bare = re.sub(r"( [0-9]+| usd| eur| gbp)+$", "", plain)
    ends = (match.end() == len(bare) for match in anywhere("service_end").finditer(bare))
    return any(ends) and not _BUNDLE.search(name)
