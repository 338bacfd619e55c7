"""SimPy models in the styles that public ones have, each with a rare event to tune a tilt for."""

from desim import FallsTo, Reaches

from .hospitals import Clinic, Emergency, Theatres, Wards
from .industry import Assembly, JobShop, SupplyChain, Workshop
from .services import CallCentre, Cluster, FuelStation, Switches

STYLES = {
    "Clinic: methods, class-level settings": (Clinic(), Reaches("waiting", 30)),
    "Emergency: priorities, f-strings, NumPy summary": (Emergency(), Reaches("present", 40)),
    "Wards: enums, records, pandas summary": (Wards(), Reaches("boarding", 25)),
    "Theatres: blocking, a monitor, array look-ups": (Theatres(), Reaches("listed", 25)),
    "Workshop: interrupts, preemption": (Workshop(), Reaches("down", 7)),
    "Assembly: stores, inheritance, all_of": (Assembly(), Reaches("orders", 30)),
    "Job shop: dataclasses, dicts, a Resource subclass": (JobShop(), Reaches("jobs", 35)),
    "Supply chain: containers, sub-processes": (SupplyChain(), Reaches("backlog", 150)),
    "Call centre: reneging, logging, statistics": (CallCentre(), Reaches("holding", 22)),
    "Fuel station: functions, globals, bare events": (FuelStation(), FallsTo("room", -22)),
    "Switches: stored callables, partial": (Switches(), Reaches("buffered", 40)),
    "Cluster: FilterStore, lambdas, yield from": (Cluster(), Reaches("pending", 25)),
}
