"""What happened in a trial, tick by tick."""

from collections import Counter

import numpy as np

from tasstream.model.arrays import Flags
from tasstream.wire.codec import Message


class Record:
    def __init__(self, ticks: int) -> None:
        self.owed = np.zeros(ticks, bool)  # a frame was sent, whole and in order
        self.latency_s = np.full(ticks, np.nan)  # NaN without an answer
        self.errors = np.full((ticks, 2), np.nan)  # of temperature and mole fraction
        # Of the error bars, for the same two; NaN without any.
        self.covered = np.full((ticks, 2), np.nan, np.float32)  # share of pixels within two sd
        self.widths = np.full((ticks, 2), np.nan, np.float32)  # ‖sd‖ / ‖truth‖
        self.good = np.zeros(ticks, bool)
        self.reasons: dict[int, tuple[str, ...]] = {}
        self.breaches: Counter[str] = Counter()  # of the wire format, by cause
        self.status: Message | None = None  # the first after the last frame was answered
        self.slips = 0  # times that the bench itself fell behind
        self.refusal: str | None = None  # why the scenario could not be played

    @property
    def answered(self) -> Flags:
        answered: Flags = ~np.isnan(self.latency_s)
        return answered
