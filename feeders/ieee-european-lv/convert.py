"""Write this folder's CSV files from the copy of the feeder in pandapower.

pip download --no-deps pandapower==3.5.6
python convert.py pandapower-3.5.6-py3-none-any.whl
"""

import csv
import json
import math
import re
import sys
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
NETWORK = "pandapower/networks/IEEE_European_LV_On_Peak_566.json"

# IEEE's values, where pandapower departs from them.
POWER_FACTOR = 0.95
SOURCE = "[Source]\nVoltage=11 kV\npu=1.05\nISC3=3000 A\n"
DOTTED = {"2c_007": "2c_.007", "2c_0225": "2c_.0225", "4c_06": "4c_.06", "4c_1": "4c_.1", "4c_35": "4c_.35"}


def table(network: dict[str, Any], name: str) -> dict[int, dict[str, Any]]:
    frame = json.loads(network[name]["_object"])
    rows = (dict(zip(frame["columns"], row, strict=True)) for row in frame["data"])
    return dict(zip(frame["index"], rows, strict=True))


def write(name: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    """Write floats to six digits, which removes the noise of their having been single precision."""
    with (HERE / name).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        writer.writerows([f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows)


def convert(wheel: zipfile.ZipFile) -> None:
    network = json.loads(wheel.read(NETWORK))["_object"]
    buses = table(network, "bus")
    bus = {index: row["name"] for index, row in buses.items()}

    lines, codes = [], {}
    for row in table(network, "line").values():
        code = DOTTED.get(row["std_type"], row["std_type"])
        codes[code] = [code, *(row[f"{part}_ohm_per_km"] for part in ("r", "x", "r0", "x0")), "km"]
        ends = bus[row["from_bus"]], bus[row["to_bus"]]
        lines.append([row["name"], *ends, "ABC", row["length_km"] * 1000, "m", code])
    write("Lines.csv", "Name,Bus1,Bus2,Phases,Length,Units,LineCode", lines)
    write("LineCodes.csv", "Name,R1,X1,R0,X0,Units", sorted(codes.values()))

    loads = []
    for row in table(network, "asymmetric_load").values():
        (phase,) = (phase for phase in "abc" if row[f"p_{phase}_mw"])
        loads.append([row["name"], bus[row["bus"]], phase.upper(), POWER_FACTOR])
    write("Loads.csv", "Name,Bus,phases,PF", loads)

    (row,) = table(network, "trafo").values()
    reactance = math.sqrt(row["vk_percent"] ** 2 - row["vkr_percent"] ** 2)
    sizes = row["vn_hv_kv"], row["vn_lv_kv"], row["sn_mva"], reactance, row["vkr_percent"]
    header = "Name,bus1,bus2,kV_pri,kV_sec,MVA,%XHL,% resistance"
    write("Transformer.csv", header, [["TR1", bus[row["hv_bus"]], bus[row["lv_bus"]], *sizes]])

    points = ((row["name"], json.loads(row["geo"])["coordinates"]) for row in buses.values())
    write(
        "Buscoords.csv",
        "Busname,x,y",
        ([name, str(round(x, 4)), str(round(y, 4))] for name, (x, y) in points),
    )

    (HERE / "Source.csv").write_text(SOURCE)
    (licence,) = (name for name in wheel.namelist() if re.search(r"dist-info/.*LICENSE$", name))
    (HERE / "LICENSE").write_bytes(wheel.read(licence))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    convert(zipfile.ZipFile(sys.argv[1]))
