"""Runs and calibrations on the simulator's light, with no instruments between."""

from dataclasses import replace

import numpy as np

from labsense.calibration.diodes import session_for
from labsense.jobs.empty_beam import EmptyBeamCheck
from labsense.options.parameters import Parameters
from labsense.physics.blocks import Block
from labsense.physics.counts import true_top
from labsense.physics.readouts.homodyne import homodyne_statistics
from labsense.physics.readouts.photodiode import signal_statistics
from labsense.physics.readouts.photon_counts import count_statistics
from labsense.runs.measurement import Measurement
from labsense.strategy.setup import Setup
from simulated_instruments.table import Acquisition, OpticalTable
from simulated_instruments.truth import Truth


class LitBench:
    """Its detectors misread photon numbers as the bench file's confusion matrices say."""

    def __init__(self, bench, options, seed):
        self.bench = bench
        self.table = OpticalTable(bench, Truth.from_options(bench, options), seed, 0)
        self._rng = self.table.rng(1 << 61)
        self.holds_sample = True
        if bench.photodiode:
            self.table.flip_volts = -abs(bench.squeezer.volts_per_pi)

    def measure(self, setting, probes):
        self._set(setting)
        shots = Acquisition(self.table, probes, triggered=True)
        if setting.detection.is_flipped:
            volts = self.table.volts_per_electron * shots.signals(self.table.truth.optics.demodulation)
            return Block(setting, signal_statistics(volts / (self.bench.volts_per_electron or 1.0)))
        if setting.detection.is_homodyne:
            return Block(setting, homodyne_statistics(shots.quadratures))
        read = [name for name in ("idler", "return") if getattr(setting.detection, f"counts_{name}")]
        responses = {name: self.bench.detectors[name].response for name in read}
        shape = [true_top(responses[name]) + 1 if name in read else 1 for name in ("idler", "return")]
        table = count_statistics(shots.counts["idler"], shots.counts["return"], shape).astype(np.int64)
        for name in ("return", "idler"):
            if name in read and responses[name].confusion:
                confusion = np.array(responses[name].confusion)
                table = self._rng.multinomial(table, confusion / confusion.sum(1, keepdims=True)).sum(axis=1)
            table = table.T
        return Block(setting, table.astype(float))

    def _set(self, setting):
        bench, table, told = self.bench, self.table, self.bench.pump_settings(setting)
        for channel in table.attenuator.values():
            channel.is_open = False
        for part, key in ((bench.source(setting.probe), "source"), (bench.squeezer, "pump")):
            if (decibels := told.get(f"{key}_attenuation_db")) is not None:
                table.attenuator[part.channel].decibels = decibels
                table.attenuator[part.channel].is_open = True
        if "phase_v" in told:
            table.drive_shifter(told["phase_v"])
        table.sample_in_by_hand = self.holds_sample and (setting.sample_in or bench.can_move_sample)
        table.blocked_by_hand = setting.return_blocked
        table.routes.update(bench.routes_for(replace(setting, return_blocked=False)))

    def take_steps(self, probes=4_000_000, empty_holder=False, **parameters):
        session = session_for(self.bench, Parameters(**parameters), probes, empty_holder)
        for step in session.steps:
            self.holds_sample = step is not session.holder_step
            session.tell(step, [self.measure(*request) for request in session.ask(step)])
        self.holds_sample = True
        return session

    def check_empty_beam(self, session):
        check = EmptyBeamCheck(session)
        while request := check.ask():
            check.tell(request, self.measure(request.setting, request.probes))

    def calibrate(self, probes=4_000_000, **parameters):
        session = self.take_steps(probes, **parameters)
        self.check_empty_beam(session)
        return session.calibration()

    def run(self, calibration, **parameters):
        measurement = Measurement(Setup(self.bench, Parameters(**parameters), calibration))
        while request := measurement.strategy.ask():
            measurement.tell(request, self.measure(request.setting, request.probes))
            measurement.check()
        measurement.check(final=True)
        return measurement.result(*measurement.ending())
