"""`make bench`. Name sections to run only those."""

import platform
import sys

from bench import departures, emulator, footprint, inputs, reaction, reading, viper, voltage, watching
from bench.chip import limits

SECTIONS = {
    "reaction": reaction,
    "viper": viper,
    "footprint": footprint,
    "emulator": emulator,
    "reading": reading,
    "departures": departures,
    "voltage": voltage,
    "chip": limits,
    "watching": watching,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"Unknown: {', '.join(unknown)}. The sections are {', '.join(SECTIONS)}.")
print(f"Python {platform.python_version()} on {platform.machine()}, with {inputs.DESCRIPTION}.")
for name in sys.argv[1:] or SECTIONS:
    print(f"\n{name}", flush=True)
    for label, figure in SECTIONS[name].measure():
        print(f"  {label:<42} {figure}", flush=True)
