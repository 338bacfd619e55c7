"""Credit losses that spread from firm to firm, or come from one sector's bad year."""

import math

import attrs
import numpy as np
import simpy
from scipy import special, stats

import desim
from desim import Exponential, Gamma, Reaches, Uniform
from support.chains import hit_by


class SupplyChain:
    def __init__(self, run, book):
        self.run, self.env, self.book = run, run.env, book
        self.loss = 0
        run.observe("loss", 0)
        self.suppliers = [self.env.process(self.supplier()) for _ in range(book.suppliers)]
        self.env.process(self.manufacturer())

    def write_off(self, exposure):
        self.loss += exposure
        self.run.observe("loss", self.loss)

    def manufacturer(self):
        yield self.run.delay("downgrade")
        yield self.run.delay("junk_life")
        self.write_off(self.book.manufacturer_exposure)
        for supplier in self.suppliers:
            if supplier.is_alive:
                supplier.interrupt()

    def supplier(self):
        try:
            yield self.run.delay("life")
        except simpy.Interrupt:
            yield self.run.delay("distressed_life")
        self.write_off(1)


@attrs.frozen
class LoanBook(desim.Model):
    """A manufacturer is downgraded before it defaults, and its default distresses its suppliers."""

    downgrade: desim.Distribution
    life: desim.Distribution
    junk_life: desim.Distribution = Exponential(rate=0.05)
    distressed_life: desim.Distribution = Exponential(rate=0.12)
    suppliers: int = 14
    manufacturer_exposure: int = 2
    horizon: float = 3.0

    def simulate(self, run):
        chain = SupplyChain(run, self)
        run.env.run(until=self.horizon)
        return {"final": chain.loss}


def default_contagion(loss=9, downgrades=2e-5, defaults=0.022):
    """The state is the manufacturer's rating and the number of suppliers in default."""
    model = LoanBook(Exponential(rate=downgrades), Exponential(rate=defaults))

    def moves(state):
        rating, failed = state
        life = model.distressed_life if rating == "default" else model.life
        yield life.rate * (model.suppliers - failed), (rating, failed + 1)
        yield downgrades * (rating == "sound"), ("junk", failed)
        yield model.junk_life.rate * (rating == "junk"), ("default", failed)

    def too_large(state):
        return state[1] + model.manufacturer_exposure * (state[0] == "default") >= loss

    return model, Reaches("loss", loss), hit_by(("sound", 0), too_large, (model.horizon, moves))


@attrs.frozen
class Sector:
    loans: int
    exposure: int
    hazard: float

    def loss(self, run, climate):
        chance = -math.expm1(-self.hazard * climate)
        return self.exposure * sum(run.draw("luck") < chance for _ in range(self.loans))


@attrs.frozen
class SeniorTranche(desim.Model):
    """Each sector's default rate has a gamma factor. The tranche bears losses above a point."""

    attachment: int
    climate: tuple = (
        Gamma(shape=0.5, rate=0.5),
        Gamma(shape=1, rate=1),
        Gamma(shape=4, rate=4),
    )
    sectors: tuple = (Sector(14, 3, 0.004), Sector(10, 4, 0.007), Sector(6, 7, 0.005))
    luck: desim.Distribution = Uniform(low=0, high=1)

    def simulate(self, run):
        loss = sum(
            sector.loss(run, run.draw(f"climate[{number}]"))
            for number, sector in enumerate(self.sectors)
        )
        return {"tranche_loss": max(0, loss - self.attachment)}


def senior_tranche(attachment=29):
    """Each sector's defaults are a mixed binomial, by quadrature, and the sectors are convolved."""
    model, mass = SeniorTranche(attachment), np.ones(1)
    for sector, climate in zip(model.sectors, model.climate, strict=True):
        nodes, weights = special.roots_genlaguerre(60, climate.shape - 1)
        chances = -np.expm1(-sector.hazard * nodes / climate.rate)
        counts = stats.binom.pmf(np.arange(sector.loans + 1)[:, None], sector.loans, chances)
        losses = np.zeros(sector.loans * sector.exposure + 1)
        losses[:: sector.exposure] = counts @ weights / weights.sum()
        mass = np.convolve(mass, losses)
    return model, "tranche_loss", mass @ np.maximum(np.arange(len(mass)) - attachment, 0)
