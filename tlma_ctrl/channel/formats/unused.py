"""Tells, by its name, whether a column or variable that is not read might change the channel."""

import re
from collections.abc import Iterable

from tlma_ctrl.channel.formats.notes import Notes, how_to_ignore

# All are matched against whole names, as `column_name` spells them.
DELAY = re.compile(
    r"(.*_)?((path|prop|propagation)?delays?|taus?|toa|tof|time_?of_?(arrival|flight))(_.*|[munp]?s|sec)?"
    r"|(path_?)?(length|dist|distance|range)_?[cm]?m|path_?(length|distance)"
)
ELEVATION = re.compile(r"(.*_)?(el|elev|elevation|eoa|zen|zenith|zoa|theta_r)s?(_.*|angle|deg|rad)?")
AZIMUTH = re.compile(r"(.*_)?(az|azi|azim|azimuth|aoa|doa|phi)(_.*|angle|deg|rad)?")
SNAPSHOT = re.compile(
    r"(t|times?|time_?stamps?|snap(shot)?s?|reps?|repeats?|repetitions?|trials?|runs?|frames?|captures?|sweeps"
    r"|reali[sz]ations?|drops?|slots?|packets?)(_?(id|idx|index|no|number|vec|axis|[mu]?s|sec))?"
)
PATH = re.compile(r"(paths?|taps?|rays?|clusters?)(_?(id|idx|index|no|number))?")
RECEIVER = re.compile(r"(rx|receivers?|ant|antennas?|elements?|bs)(_?(id|idx|index|no|number))?|position_.*")
USER = re.compile(r"(.*_)?(users?|usr|uesr|ues?|tx|transmitters?|terminals?)(_?(id|idx|index|no|nr|number|name)s?)?")
_DEPARTURE = re.compile(r"(.*_)?(aod|eod|zod|dod|departure|tx|t|spread)(_.*)?")
_FREQUENCY = re.compile(r".*(freq|carrier|wavelength).*|f_?c(_.*)?")
_OTHER_FREQUENCY = re.compile(r".*(sampl|clock|clk|offset|step|span|spacing|doppler|points|count).*|(n|num|if).*")


def meaning_of(name: str) -> str | None:
    if _DEPARTURE.fullmatch(name):
        return None
    if DELAY.fullmatch(name):
        return "a delay"
    if ELEVATION.fullmatch(name):
        return "an elevation"
    if _FREQUENCY.fullmatch(name) and not _OTHER_FREQUENCY.fullmatch(name):
        return "a frequency"
    return None


def doubt_beside_samples(names: Iterable[str], notes: Notes) -> None:
    for name in names:
        if meaning := meaning_of(name):
            notes.warn(
                f"{name} looks like {meaning} and is not used. "
                f"If the gains are the whole channel at the carrier, {how_to_ignore(name)}"
            )
