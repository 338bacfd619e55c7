"""Patients as objects, pathways as generator methods, and summaries by NumPy or pandas."""

import enum
import itertools

import attrs
import numpy as np
import pandas as pd
import simpy

import desim
from desim import Distribution, Exponential, Lognormal

TRACE = False


def trace(message):
    if TRACE:
        print(message)


class Settings:
    receptionists = 1
    nurses = 2
    doctors = 2
    share_for_doctor = 0.6
    opening_minutes = 600


class Patient:
    def __init__(self, number):
        self.number = number
        self.waited = 0
        self.left = None


class Surgery:
    def __init__(self, run):
        self.run, self.env = run, run.env
        self.reception = simpy.Resource(self.env, Settings.receptionists)
        self.nurses = simpy.Resource(self.env, Settings.nurses)
        self.doctors = simpy.Resource(self.env, Settings.doctors)
        self.count = self.waiting = 0
        self.waits = []

    def arrivals(self):
        while True:
            self.count += 1
            self.env.process(self.attend(Patient(self.count)))
            yield self.env.timeout(self.run.draw("arrival"))

    def attend(self, patient):
        with self.reception.request() as turn:
            yield turn
            yield self.env.timeout(self.run.draw("booking"))
        start = self.env.now
        self.waiting += 1
        self.run.observe("waiting", self.waiting)
        with self.nurses.request() as turn:
            yield turn
            self.waiting -= 1
            self.run.observe("waiting", self.waiting)
            patient.waited += self.env.now - start
            yield self.env.timeout(self.run.draw("nursing"))
        if self.run.draw("referral") < Settings.share_for_doctor:
            start = self.env.now
            with self.doctors.request() as turn:
                yield turn
                patient.waited += self.env.now - start
                yield self.env.timeout(self.run.draw("consultation"))
        patient.left = self.env.now
        self.waits.append(patient.waited)


@attrs.frozen
class Clinic(desim.Model):
    arrival: Distribution = Exponential(mean=5)
    booking: Distribution = Exponential(mean=2)
    nursing: Distribution = Exponential(mean=6)
    consultation: Distribution = Exponential(mean=10)
    referral: Distribution = desim.Uniform(low=0, high=1)

    def simulate(self, run):
        surgery = Surgery(run)
        run.env.process(surgery.arrivals())
        run.env.run(until=Settings.opening_minutes)
        return {"result": sum(surgery.waits) / max(1, len(surgery.waits))}


class Attendance:
    def __init__(self, department, number):
        self.department, self.env, self.run = department, department.env, department.run
        self.name = f"Patient {number}"
        self.urgency = self.run.draw("urgency")
        self.stay = -np.inf

    def pathway(self):
        arrived, department = self.env.now, self.department
        department.count(+1)
        trace(f"{self.name} arrives at {arrived:.2f}")
        with department.triage.request() as turn:
            yield turn
            yield self.run.delay("triage")
        trace(f"{self.name} has urgency {self.urgency} at {self.env.now:.2f}")
        with department.cubicles.request(priority=self.urgency) as turn:
            yield turn
            yield self.run.delay("treatment")
        self.stay = self.env.now - arrived
        trace(f"{self.name} leaves after {self.stay:.1f} minutes")
        department.count(-1)


class Department:
    def __init__(self, run, cubicles):
        self.run, self.env = run, run.env
        self.triage = simpy.Resource(self.env, 2)
        self.cubicles = simpy.PriorityResource(self.env, cubicles)
        self.attendances, self.present = [], 0

    def count(self, change):
        self.present += change
        self.run.observe("present", self.present)

    def arrivals(self):
        for number in itertools.count(1):
            yield self.run.delay("arrival")
            attendance = Attendance(self, number)
            self.attendances.append(attendance)
            self.env.process(attendance.pathway())


@attrs.frozen
class Emergency(desim.Model):
    arrival: Distribution = Exponential(mean=6)
    triage: Distribution = Exponential(mean=5)
    treatment: Distribution = Lognormal(mean=25, sd=10)
    urgency: Distribution = desim.DiscreteUniform(low=1, high=3)
    cubicles: int = 6

    def simulate(self, run):
        department = Department(run, self.cubicles)
        run.env.process(department.arrivals())
        run.env.run(until=1440)
        stays = np.array([each.stay for each in department.attendances if each.stay > -np.inf])
        return {"result": stays.mean(), "long_stay": np.percentile(stays, 95)}


class Specialty(enum.Enum):
    MEDICAL = 0
    SURGICAL = 1


class Hospital:
    def __init__(self, run, beds):
        self.run, self.env = run, run.env
        self.wards = {each: simpy.Resource(self.env, beds) for each in Specialty}
        self.records, self.boarding = [], 0

    def admissions(self):
        while True:
            yield self.run.delay("admission")
            is_surgical = self.run.draw("surgical")
            self.env.process(self.spell(Specialty.SURGICAL if is_surgical else Specialty.MEDICAL))

    def spell(self, specialty):
        record = {"specialty": specialty.name, "decided": self.env.now}
        ward = self.wards[specialty]
        bed = ward.request()
        self.boarding += 1
        self.run.observe("boarding", self.boarding)
        yield bed
        self.boarding -= 1
        self.run.observe("boarding", self.boarding)
        record["wait"] = self.env.now - record["decided"]
        yield self.run.delay("stay")
        ward.release(bed)
        self.records.append(record)


@attrs.frozen
class Wards(desim.Model):
    admission: Distribution = Exponential(rate=4)
    stay: Distribution = Exponential(mean=4)
    surgical: Distribution = desim.Bernoulli(p=0.5)
    beds: int = 14

    def simulate(self, run):
        hospital = Hospital(run, self.beds)
        run.env.process(hospital.admissions())
        run.env.run(until=365)
        spells = pd.DataFrame(hospital.records)
        return {"result": spells["wait"].mean(), "spells": len(spells)}


#: How much longer preparation takes in each hour of the day.
SLOWNESS = 1 + 0.2 * np.cos(np.arange(24) * np.pi / 12)


class Suite:
    def __init__(self, run):
        self.run, self.env = run, run.env
        self.preparation = simpy.Resource(self.env, 3)
        self.theatre = simpy.Resource(self.env, 1)
        self.recovery = simpy.Resource(self.env, 3)
        self.state, self.samples = "idle", []
        run.watch("listed", self.preparation, of="queue")
        self.env.process(self.referrals())
        self.env.process(self.monitor())

    def referrals(self):
        while True:
            yield self.run.delay("referral")
            self.env.process(self.operation())

    def operation(self):
        room = self.preparation.request()
        yield room
        yield self.run.delay("preparation", SLOWNESS[int(self.env.now // 60) % 24])
        table = self.theatre.request()
        yield table
        self.preparation.release(room)
        self.state = "operating"
        yield self.run.delay("surgery")
        self.state = "blocked"
        with self.recovery.request() as bed:
            yield bed
            self.state = "idle"
            self.theatre.release(table)
            yield self.run.delay("recovery")

    def monitor(self):
        while True:
            self.samples.append((self.env.now, self.state, len(self.preparation.queue)))
            yield self.env.timeout(30)


@attrs.frozen
class Theatres(desim.Model):
    referral: Distribution = Exponential(mean=35)
    preparation: Distribution = Exponential(mean=40)
    surgery: Distribution = Exponential(mean=20)
    recovery: Distribution = Exponential(mean=40)

    def simulate(self, run):
        suite = Suite(run)
        run.env.run(until=3000)
        blocked = [time for time, state, _ in suite.samples if state == "blocked"]
        return {"result": len(blocked) / len(suite.samples)}
