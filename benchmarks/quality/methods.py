"""Every linear method tuned to one specification, on the thesis's plants."""

import time

import imctools as imt

CASES = {"thesis_mp": 4, "thesis_nmp": 4, "wood_berry": 1, "wood_berry_unbalanced": 1}


def main():
    for name, dt in CASES.items():
        start = time.process_time()
        found = imt.compare(imt.plants.get(name), dt=dt)
        asked = found.controllers["imc"].info["asked"]
        print(f"{name} at dt={dt}:", *(f"{key}={value}" for key, value in asked.items()))
        print(found, f"\n{time.process_time() - start:.0f} s\n")


if __name__ == "__main__":
    main()
