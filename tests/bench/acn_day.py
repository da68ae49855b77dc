"""Time ACN-Sim on a day of sessions. It runs in an environment of its own, with JSON in and out."""

import json
import sys
import time
from datetime import datetime
from typing import Any

from acnportal import acnsim, algorithms

LIMIT_A = 500
MINUTES = 1440
VOLTS = 3 * 230  # ACN-Sim's chargers have one conductor, so this gives them a three-phase charger's power.


def run_day(sessions: list[dict[str, Any]]) -> dict[str, float]:
    network = acnsim.ChargingNetwork()
    events = []
    for session in sessions:
        name, kwh, max_amps = session["charger"], session["kwh"], session["max_amps"]
        network.register_evse(acnsim.EVSE(name, max_rate=max_amps), VOLTS, 0)
        battery = acnsim.Battery(kwh, 0, max_amps * VOLTS / 1000)
        car = acnsim.EV(session["arrival"], MINUTES, kwh, name, name, battery)
        events.append(acnsim.PluginEvent(session["arrival"], car))
    network.add_constraint(acnsim.Current(network.station_ids), LIMIT_A)
    rule = algorithms.RoundRobin(algorithms.first_come_first_served)
    simulator = acnsim.Simulator(
        network, rule, acnsim.EventQueue(events), datetime(2020, 1, 1), period=1, verbose=False
    )
    began = time.process_time()
    simulator.run()
    return {"seconds": time.process_time() - began, "kwh": float(acnsim.total_energy_delivered(simulator))}


if __name__ == "__main__":
    json.dump(run_day(json.load(sys.stdin)), sys.stdout)
