"""The radio that `radio.vna` describes."""

from tlma_ctrl.radio.contract import Radio, RadioKind, StopCheck
from tlma_ctrl.radio.vna.settings import AnalyserSettings, analyser_settings


def _open(settings: AnalyserSettings, timeout_s: float, check: StopCheck) -> Radio:
    from tlma_ctrl.radio.vna.analyser import AnalyserRadio  # late, as every command reads the config

    return AnalyserRadio(settings, check, timeout_s)


ANALYSER = RadioKind(key="vna", settings=analyser_settings, open=_open)
