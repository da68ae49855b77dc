"""ACN-Sim's two deadline rules on some sites. It runs in an environment of its own, with JSON in and out."""

import json
import sys
import warnings
from datetime import datetime
from typing import Any

import numpy as np
from acnportal import acnsim, algorithms

VOLTS = 3 * 230  # ACN-Sim's chargers have one conductor, so this gives them a three-phase charger's power.
RULES = {
    "earliest deadline first": algorithms.earliest_deadline_first,
    "least laxity first": algorithms.least_laxity_first,
}


def run_site(site: dict[str, Any], order: Any) -> dict[str, float]:
    network = acnsim.ChargingNetwork()
    cars = []
    for car in site["cars"]:
        name, max_amps = car["charger"], car["max_amps"]
        offers = [0, *np.arange(6, max_amps + 0.1, 0.5)]
        network.register_evse(acnsim.FiniteRatesEVSE(name, offers), VOLTS, 0)
        battery = acnsim.Battery(car["kwh"], 0, max_amps * VOLTS / 1000)
        cars.append(acnsim.EV(car["arrival"], car["departure"], car["kwh"], name, name, battery))
    network.add_constraint(acnsim.Current(network.station_ids), 0)

    class Rule(algorithms.SortedSchedulingAlgo):
        def schedule(self, sessions: Any) -> Any:
            network.magnitudes[0] = site["capacity_a"][self.interface.current_time]
            return super().schedule(sessions)

    events = acnsim.EventQueue([acnsim.PluginEvent(car.arrival, car) for car in cars])
    simulator = acnsim.Simulator(network, Rule(order), events, datetime(2020, 1, 1), period=1, verbose=False)
    simulator.run()
    drawing = simulator.charging_rates > 0
    assert (
        simulator.charging_rates.sum(axis=0) <= np.array(site["capacity_a"])[: drawing.shape[1]] + 1e-3
    ).all()
    return {
        "kwh": sum(car.energy_delivered for car in cars),
        "short": sum(car.remaining_demand > 0.3 for car in cars),
        "pauses": int((drawing[:, :-1] & ~drawing[:, 1:]).sum(axis=1).max()) - 1,  # The last stop is none.
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sites = json.load(sys.stdin)
    results = {name: [run_site(site, order) for site in sites] for name, order in RULES.items()}
    json.dump(results, sys.stdout, default=float)
