"""The stations and the components of a pair, from its file's name and its SAC header."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from typing import Any

from sastrugi.errors import BadDataError

_NO_HEADER: Mapping[str, Any] = {}
_START, _END = r"(?<![A-Za-z0-9])", r"(?![A-Za-z0-9])"
_ENDINGS = re.compile(r"(\.(sac|dat|txt|mseed|ms|asc|h5|nc|gz|bz2|xz))+$", re.IGNORECASE)
_CHANNEL = r"[A-Z]{2}[ZNERT123]"
_DOTTED = (
    rf"([A-Za-z0-9]{{1,2}}\.[A-Za-z0-9]+)(?:\.[A-Za-z0-9-]{{0,2}}(?:\.{_CHANNEL})?|\.{_CHANNEL})?"
)
# NET.STA twice, each perhaps with its location and channel.
_TWO_DOTTED = re.compile(rf"{_START}{_DOTTED}(?:_+|-+){_DOTTED}{_END}")
# A date such as 01_28 is no station.
_SCORED = r"(?!\d+_\d+(?![A-Za-z0-9]))([A-Z0-9]{1,2})_([A-Za-z0-9]+)"
_TWO_SCORED = re.compile(rf"{_START}{_SCORED}(?:_+|-+){_SCORED}{_END}")
# The same, of stations such as A_01.
_DOTTED_WITH_SCORES = re.compile(r"(\w{1,2}\.\w+?)_([A-Za-z0-9]{1,2}\.\w+?)(?:_[ZRTNE]{2})?")
_PRODUCTS_IN_WORDS = {"love": "TT", "transverse": "TT", "radial": "RR", "vertical": "ZZ"}
_LETTERS = re.compile("[ZRTNE]{1,2}")
_CHANNEL_IN_NAME = re.compile(rf"{_START}[LMBHESD][HP]([ZNERT12]){_END}")
# What names say besides the stations: the kind of file, a band, a count of days, or a date.
_FILLER = re.compile(
    r"cor|corr|xcorr?|cc|ccf|ncf|cf|cfs|egf|gf|gfcn|stack(ed)?|sym|symmetric|mean|linear|pws|all"
    r"|sac|ref|pos|neg|day|daily|total|sum|\d+(s|hz|mon|d|days?)|\d{4,}",
    re.IGNORECASE,
)


def stations(
    name: str, header: Mapping[str, Any] = _NO_HEADER, known: Container[str] = ()
) -> tuple[str, str] | None:
    """The virtual source and the receiver, as NET.STA where the network is known; else None.

    `known` are names that the user has listed, which settle what is a station in the file's name.

    >>> stations("COR_TA.M14A_TA.M17A.SAC"), stations("XX_AAA_XX_BBB.MSEED")
    (('TA.M14A', 'TA.M17A'), ('XX.AAA', 'XX.BBB'))
    >>> stations("Z.KMI-ES02.dat"), stations("stack_3.sac")
    (('KMI', 'ES02'), None)
    """
    if "kevnm" in header and "kstnm" in header:
        return _from_header(name, header)
    stem = _ENDINGS.sub("", name)
    if coded := coded_stations(stem):
        return coded
    words = re.findall("[A-Za-z0-9]+", stem)
    listed = [word for word in words if word in known]
    if len(listed) != 2:
        listed = [word for word in words if not _says_something_else(word, stem)]
    return (listed[0], listed[1]) if len(listed) == 2 else None


def coded_stations(name: str) -> tuple[str, str] | None:
    """As `stations`, only from a name that gives both with their networks."""
    stem = _ENDINGS.sub("", name)
    if dotted := _TWO_DOTTED.search(stem) or _DOTTED_WITH_SCORES.fullmatch(stem):
        return dotted[1], dotted[2]
    scored = _TWO_SCORED.search(stem)
    # In S1_S2_TT_stack, TT is no network; and XX_A_01_XX_A_02 could be cut in several ways.
    if scored is None or _FILLER.fullmatch(scored[4].lstrip("0123456789")):
        return None
    rest = re.findall("[A-Za-z0-9]+", stem[: scored.start()] + " " + stem[scored.end() :])
    if any(len(word) <= 2 and not _says_something_else(word, stem) for word in rest):
        return None
    return f"{scored[1]}.{scored[2]}", f"{scored[3]}.{scored[4]}"


def locations(pair: str) -> list[str]:
    """The two location codes of ``NET.STA.LOC_NET.STA.LOC``; else none."""
    return re.findall(r"\.([^._]*)(?=_|$)", pair) if pair.count(".") == 4 else []


def product_in(text: str) -> str | None:
    """The components that a header's field or a folder's name states, and nothing but those.

    >>> [product_in(text) for text in ("z-r", "BHZ_BHT", "stack_TT", "CORR")]
    ['ZR', 'ZT', 'TT', None]
    """
    text = re.sub(r"(?i)^(stack|cc|ccf|cor)s?[-_]", "", text).upper()
    both = re.fullmatch(r"(?:[LMBHESD][HP])?([ZRTNE12])[-_.]?(?:[LMBHESD][HP])?([ZRTNE12])", text)
    return both[1] + both[2] if both and not (both[1] + both[2]).isdigit() else None


def components(name: str, header: Mapping[str, Any] = _NO_HEADER) -> str | None:
    """The component at the source and that at the receiver; None if nothing says them.

    Raises `BadDataError` if the header has two channels, and the name does not say which is whose.

    >>> components("XX.A..BHZ--XX.B..BHT.SAC"), components("Z.KMI-ES02.dat")
    ('ZT', 'ZZ')
    >>> components("TT_A4_TT_B4_MEAN.sac") is None
    True
    """
    channel = header.get("kcmpnm", "").upper()
    letter = (
        channel[-1] if re.fullmatch(f"{_CHANNEL}|[ZRTNE12]", channel) and channel != "COR" else ""
    )
    in_header, in_name = product_in(channel), _in_name(name, header, lone_letters=not letter)
    if in_name and _names_receiver_first(name, header):
        in_name = in_name[::-1]
    if in_header and in_name and sorted(in_header) != sorted(in_name):
        raise BadDataError(
            f"its header says {in_header}, and its name {in_name}; give --components"
        )
    # A header that was copied from a record still names that record's channel, so the name rules.
    if in_header or in_name or not letter:
        return in_header or in_name
    others = {
        text[-1]
        for key in ("kuser0", "kuser1", "kuser2", "kinst")
        if re.fullmatch(_CHANNEL, text := header.get(key, ""))
    }
    if others - {letter}:
        raise BadDataError(
            "its header names two channels, but not which is whose; give --components"
        )
    return 2 * letter


def _names_receiver_first(name: str, header: Mapping[str, Any]) -> bool:
    codes = (header.get(key, "").rpartition(".")[2] for key in ("kevnm", "kstnm"))
    source, receiver = (
        code and re.search(rf"{_START}{re.escape(code)}{_END}", name) for code in codes
    )
    return bool(source and receiver and receiver.start() < source.start())


def _in_name(name: str, header: Mapping[str, Any], lone_letters: bool) -> str | None:
    """A lone letter may mean much else, so it counts only at either end, if `lone_letters`."""
    rest = _ENDINGS.sub("", name)
    for station in stations(name, header) or ():
        # A network may be called TT, and a station N.
        pattern = "[._]".join(map(re.escape, station.split(".")))
        rest = re.sub(rf"{_START}{pattern}{_END}", " 0 ", rest, count=1)
    words = [word for word in re.findall("[A-Za-z0-9]+", rest) if word != header.get("knetwk")]
    if products := [_product_word(word) for word in words if _product_word(word)]:
        return products[-1]
    letters = _CHANNEL_IN_NAME.findall(rest)
    if lone_letters and not letters and words:
        ends = (
            words[-2:] if len(words) > 1 and words[-2] in tuple("ZRTNE") else [words[0], words[-1]]
        )
        letters = [word for word in ends if word in tuple("ZRTNE")]
    return str(letters[0] + letters[-1]) if len(letters) in (1, 2) else None


def _product_word(word: str) -> str | None:
    if len(word) == 2 and (word.isupper() or word.islower()) and _LETTERS.fullmatch(word.upper()):
        return word.upper()
    return _PRODUCTS_IN_WORDS.get(word.lower())


def _says_something_else(word: str, stem: str) -> bool:
    is_band = word.isdigit() and re.search(rf"{word}-\d+(s|hz)", stem, re.IGNORECASE)
    is_component = _LETTERS.fullmatch(word) or _CHANNEL_IN_NAME.fullmatch(word)
    return bool(is_band or is_component or _product_word(word) or _FILLER.fullmatch(word))


def _from_header(name: str, header: Mapping[str, Any]) -> tuple[str, str]:
    """SAC has one network field, and writers disagree on whose it is, so a file name such as
    COR_TA.M14A_TA.M17A.SAC is believed first."""
    names = []
    # If both have the same code, the source is its first mention and the receiver its last.
    for key, mention in (("kevnm", 0), ("kstnm", -1)):
        code = header[key]
        networks_in_name = re.findall(
            rf"{_START}([A-Za-z0-9]{{1,2}})\.{re.escape(code)}{_END}", name
        )
        network = networks_in_name[mention] if networks_in_name else header.get("knetwk")
        names.append(code if "." in code or not network else f"{network}.{code}")
    return names[0], names[1]
