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
_PRODUCT = re.compile("[ZRTNE12]{2}")
_LETTERS = re.compile("[ZRTNE]{1,2}")
_CHANNEL_IN_NAME = re.compile(rf"{_START}[LMBHESD][HP]([ZNERT12]){_END}")
# What names say besides the stations: the kind of file, a band, a count of days, or a date.
_FILLER = re.compile(
    r"cor|corr|xcorr?|cc|ccf|ncf|cf|cfs|egf|gf|gfcn|stack(ed)?|sym|symmetric|mean|linear|pws|all"
    r"|sac|ref|pos|neg|\d+(s|hz|mon|d|days?)|\d{4,}",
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
    if dotted := _TWO_DOTTED.search(stem):
        return dotted[1], dotted[2]
    # In S1_S2_TT_stack, TT is no network.
    if (scored := _TWO_SCORED.search(stem)) and not _FILLER.fullmatch(
        scored[4].lstrip("0123456789")
    ):
        return f"{scored[1]}.{scored[2]}", f"{scored[3]}.{scored[4]}"
    return None


def components(name: str, header: Mapping[str, Any] = _NO_HEADER) -> str | None:
    """The component at the source and that at the receiver; None if nothing says them.

    Raises `BadDataError` if the header has two channels, and the name does not say which is whose.

    >>> components("XX.A..BHZ--XX.B..BHT.SAC"), components("Z.KMI-ES02.dat")
    ('ZT', 'ZZ')
    >>> components("TT_A4_TT_B4_MEAN.sac") is None
    True
    """
    channel = header.get("kcmpnm", "").upper()
    in_name = _in_name(name, header)
    if in_name and _names_receiver_first(name, header):
        in_name = in_name[::-1]
    if re.fullmatch("[ZRT]{2}", channel):
        return str(channel)
    if _PRODUCT.fullmatch(channel) or re.fullmatch(f"{_CHANNEL}-?{_CHANNEL}", channel):
        return str(channel if len(channel) == 2 else channel[2] + channel[-1])
    letter = channel[-1:] if channel[-1:] in tuple("ZRTNE12") else ""
    # A header that was copied from a record still names that record's channel, so the name rules.
    if in_name or not letter:
        return in_name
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


def _in_name(name: str, header: Mapping[str, Any]) -> str | None:
    stem = _ENDINGS.sub("", name)
    channels = _CHANNEL_IN_NAME.findall(stem)
    rest = stem
    for station in stations(name, header) or ():
        # A network may be called TT, and a station N.
        pattern = "[._]".join(map(re.escape, station.split(".")))
        rest = re.sub(rf"{_START}{pattern}{_END}", " ", rest, count=1)
    words = [word for word in re.findall("[A-Za-z0-9]+", rest) if word != header.get("knetwk")]
    if products := [word for word in words if len(word) == 2 and _LETTERS.fullmatch(word)]:
        return str(products[-1])
    letters = _CHANNEL_IN_NAME.findall(rest) if channels else []
    letters = letters or [word for word in words if word in tuple("ZRTNE")]
    if products := [word.upper() for word in words if word in ("zz", "rr", "tt")]:
        return str(products[-1])
    return str(letters[0] + letters[-1]) if len(letters) in (1, 2) else None


def _says_something_else(word: str, stem: str) -> bool:
    is_band = word.isdigit() and re.search(rf"{word}-\d+(s|hz)", stem, re.IGNORECASE)
    is_component = _LETTERS.fullmatch(word) or _CHANNEL_IN_NAME.fullmatch(word)
    return bool(is_band or is_component or word in ("zz", "rr", "tt") or _FILLER.fullmatch(word))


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
