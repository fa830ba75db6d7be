"""Readings at thousands of frames a second: key frames are traced once, and blended between."""

import math
from typing import NamedTuple

import numpy as np

from sim_device.flames import ROOM_K, Burner, Flame
from sim_device.optics import Optics
from sim_device.phantoms import Fields
from tasstream.model.arrays import Floats
from tasstream.model.instrument import Instrument

COLDEST_K, HOTTEST_K = 100.0, 5000.0
_TABLE_STEPS = 2**14
_CACHE_BYTES = 64 * 2**20


class KeyFrame(NamedTuple):
    absorbance: Floats  # [features, beams] within the region, at 1 atm
    truth: Floats  # [2, ny, nx]


class Moment(NamedTuple):
    """The flame `share` of the way from one key frame to the next."""

    before: KeyFrame
    after: KeyFrame
    share: float

    def absorbance(self) -> Floats:
        return self._blend(self.before.absorbance, self.after.absorbance)

    def truth(self) -> Fields:
        temperature, fraction = self._blend(self.before.truth, self.after.truth)
        return temperature, fraction

    def _blend(self, before: Floats, after: Floats) -> Floats:
        return before if before is after else before + self.share * (after - before)


class Camera(Optics):
    """`Optics` in single precision, with line strengths from a table."""

    def __init__(self, instrument: Instrument, beams: Floats | None = None) -> None:
        super().__init__(instrument, 3 if instrument.grid.size <= 64 * 64 else 2, beams)
        strengths = instrument.lines.strengths(np.geomspace(COLDEST_K, HOTTEST_K, _TABLE_STEPS + 1))
        self._table = np.ascontiguousarray(strengths.T, np.float32)
        self._by_pixel = self._paths.astype(np.float32).tocsc()
        self._u, self._v = self.u.astype(np.float32), self.v.astype(np.float32)

    def fields(self, flame: Flame, burner: Burner, time_s: float) -> Fields:
        width_cm, height_cm = self.instrument.grid.extent_cm
        u = (self._u - 2 * burner.x_cm / width_cm) / burner.size
        v = (self._v - 2 * burner.y_cm / height_cm) / burner.size
        temperature, fraction = self._keep_known(flame.phantom(u, v, time_s))
        return (
            (ROOM_K + burner.heat * (temperature - ROOM_K)).clip(COLDEST_K, HOTTEST_K),
            (burner.concentration * fraction).clip(0, 1),
        )

    def shoot(self, fields: Fields) -> KeyFrame:
        temperature, fraction = fields
        steps = np.log(temperature / COLDEST_K) * (_TABLE_STEPS / math.log(HOTTEST_K / COLDEST_K))
        coefficients = self._table.take((steps.ravel() + 0.5).astype(np.intp), axis=0)
        coefficients *= fraction.reshape(-1, 1)
        absorbance = np.ascontiguousarray((self._by_pixel @ coefficients).T)
        return KeyFrame(absorbance, np.array(self.truth(fields), np.float32))


class Footage:
    """One flame at one burner setting. Key frames are traced when first needed, and kept."""

    def __init__(self, camera: Camera, flame: Flame, burner: Burner) -> None:
        self.flame, self.burner = flame, burner
        self._camera = camera
        self._kept: dict[int, KeyFrame] = {}
        size = 4 * (2 * camera.instrument.grid.size + math.prod(camera.instrument.frame_shape))
        self._room = flame.keys if flame.keys * size <= _CACHE_BYTES else 2

    def at(self, time_s: float, rate: float) -> Moment:
        """Frames that are no closer together than the key frames take the nearest one."""
        keys_per_s = self.flame.keys / self.flame.period_s
        position = time_s * keys_per_s
        number, share = divmod(position if rate > keys_per_s else round(position), 1)
        before = self._key(int(number))
        return Moment(before, self._key(int(number) + 1) if share else before, share)

    def _key(self, number: int) -> KeyFrame:
        flame, camera = self.flame, self._camera
        number %= flame.keys
        if number not in self._kept:
            if len(self._kept) >= self._room:
                del self._kept[next(iter(self._kept))]
            time_s = number * flame.period_s / flame.keys
            self._kept[number] = camera.shoot(camera.fields(flame, self.burner, time_s))
        return self._kept[number]
