"""A small grid with one of everything, written as PSS/E RAW of any version, or as RAWX."""

import json

RATES = " ".join(f"rate{n}" for n in range(1, 13))
WINDING = f"windv nomv ang {RATES} cod cont node rma rmi vma vmi ntp tab cr cx cnxa"
CONVERTER = "ip nb anmx anmn rc xc ebas tr tap tmx tmn stp ic nd if it id xcap"
VSC = "ibus type mode dcset acset aloss bloss minloss smax imax pwf maxq minq vsreg nreg rmpct"
LAYOUT = {  # of version 35: the fields on each line of a record
    "bus": ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"],
    "load": ["ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm"],
    "fixshunt": ["ibus shntid stat gl bl"],
    "generator": ["ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb"],
    "acline": [f"ibus jbus ckt rpu xpu bpu name {RATES} gi bi gj bj stat met len"],
    "sysswd": [f"ibus jbus ckt xpu {RATES} stat nstat met stype name"],
    "transformer": [
        "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *(
            " ".join(
                f"wdg{n}{each}" if "rate" in each else f"{each}{n}" for each in WINDING.split()
            )
            for n in (1, 2, 3)
        ),
    ],
    "area": ["iarea isw pdes ptol arname"],
    "twotermdc": [
        "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc",
        *(" ".join(each + end for each in CONVERTER.split()) for end in "ri"),
    ],
    "vscdc": [
        "name mdc rdc o1 f1 o2 f2 o3 f3 o4 f4",
        *(" ".join(each + end for each in VSC.split()) for end in "12"),
    ],
    "impcor": [],
    "ntermdc": [],
    "msline": [],
    "zone": [],
    "iatrans": [],
    "owner": [],
    "facts": ["name ibus jbus mode pdes qdes vset shmx"],
    "swshunt": ["ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit s1 n1 b1"],
    "gne": [],
    "indmach": ["ibus imid stat scode dcode area zone owner tcode bcode mbase ratekv pcode pset"],
    "sub": [],
}
ONES = "ide area zone owner stat nstat met stype scale vm vs gtap zx cw cz cm nmet vmstar mdc mode"
USUAL = dict.fromkeys([*ONES.split(), "s1", "n1", "cccacc", "trr", "tri", "tapr", "tapi"], 1)
USUAL |= dict.fromkeys(["loadid", "shntid", "machid", "ckt", "imid", "idr", "idi"], "1")
USUAL |= dict.fromkeys(["mbase", "rmpct", "sbase1_2", "sbase2_3", "sbase3_1"], 100)
USUAL |= {"name": "", "rmidnt": "", "nvhi": 1.1, "nvlo": 0.9, "evhi": 1.1, "evlo": 0.9}
USUAL |= {"qt": 200, "qb": -200, "nbr": 2, "nbi": 2, "anmxr": 20, "anmxi": 20}
for n in 1, 2, 3:
    USUAL |= {f"windv{n}": 1, f"rma{n}": 1.1, f"rmi{n}": 0.9, f"ntp{n}": 33}
    USUAL |= {f"vma{n}": 1.1, f"vmi{n}": 0.9}


def rated(*mva, prefix=""):
    return {f"{prefix}rate{n}": each for n, each in enumerate(mva, 1)}


def grid():
    """Return the records of each section."""
    kv = {1: 230, 2: 230, 3: 230, 4: 115, 5: 13.8, 6: 115}
    kinds = {1: 3, 2: 2}
    return {
        "bus": [
            {"ibus": i, "name": f"BUS, {i}", "baskv": kv[i], "ide": kinds.get(i, 1)}
            | ({"area": 2, "nvhi": 1.06, "nvlo": 0.94} if i == 6 else {})
            for i in kv
        ],
        "load": [
            {"ibus": 3, "pl": 90, "ql": 20},
            {"ibus": 4, "pl": 40, "ql": 10},
            {"ibus": 4, "loadid": "2", "pl": 500, "stat": 0},
            {"ibus": 5, "pl": 10, "ql": 2},
            {"ibus": 6, "pl": 30, "ql": 5},
        ],
        "fixshunt": [{"ibus": 3, "gl": 1, "bl": 15}, {"ibus": 4, "bl": 40, "stat": 0}],
        "generator": [
            {"ibus": 1, "pg": 100, "vs": 1.03, "pt": 200},
            {"ibus": 2, "pg": 70, "vs": 1.02, "pt": 80, "pb": 20},
            {"ibus": 2, "machid": "2", "pg": 10, "vs": 1.02, "pt": 55, "stat": 0},
        ],
        "acline": [
            {"ibus": 1, "jbus": 2, "rpu": 0.01, "xpu": 0.08, "bpu": 0.1} | rated(150, 170, 190),
            {"ibus": 1, "jbus": 3, "rpu": 0.02, "xpu": 0.1, "bpu": 0.05, "bj": -0.05},
            {"ibus": 2, "jbus": 3, "rpu": 0.01, "xpu": 0.06} | rated(120),
            {"ibus": 2, "jbus": 3, "ckt": "2", "xpu": 0.06, "stat": 0} | rated(120),
            {"ibus": 4, "jbus": 6, "rpu": 0.03, "xpu": 0.12} | rated(60, 70, 80),
        ],
        "transformer": [
            {"ibus": 2, "jbus": 6, "r1_2": 0.003, "x1_2": 0.09, "windv1": 1.025, "ang1": 3}
            | {"mag2": -0.004}
            | rated(100, 110, 120, prefix="wdg1"),
            {"ibus": 3, "jbus": 4, "kbus": 5, "x1_2": 0.08, "x2_3": 0.2, "x3_1": 0.3}
            | {"r1_2": 0.002, "r2_3": 0.004, "r3_1": 0.004, "windv2": 1.02}
            | rated(90, 95, 99, prefix="wdg1")
            | rated(80, 85, 89, prefix="wdg2")
            | rated(25, 30, 35, prefix="wdg3"),
        ],
        "area": [{"iarea": 1, "arname": "NORTH"}, {"iarea": 2, "arname": "SOUTH"}],
        "swshunt": [{"ibus": 6, "vswhi": 1.05, "vswlo": 0.95, "binit": 6, "b1": 6}],
    }


TWO_TERMINAL = {"name": "POLE", "rdc": 5, "setvl": 50, "vschd": 250, "met": "I"}
TWO_TERMINAL |= {"ipr": 1, "ipi": 6, "ebasr": 230, "ebasi": 115}
VSC_LINE = {"name": "LIGHT", "rdc": 2, "ibus1": 1, "type1": 1, "dcset1": 150, "smax1": 80}
VSC_LINE |= {"ibus2": 4, "type2": 2, "dcset2": 20, "smax2": 70}
for n in 1, 2:
    VSC_LINE |= {f"mode{n}": 2, f"acset{n}": 1, f"maxq{n}": 30, f"minq{n}": -30, f"rmpct{n}": 100}


def _fields(section, line, version):
    """Drop from a line of version 35 what an earlier one lacks, or had at its end."""
    names = line.split()
    if version < 35:
        later = ("nreg", "node", "nd", *(("shntid", "s1") * (section == "swshunt")))
        names = [n for n in names if n.rstrip("123ri") not in later and n not in later]
    if version < 34:
        names = [n for n in names if "dgen" not in n and (section, n) != ("acline", "name")]
        names = [n for n in names if int(n.partition("rate")[2].strip("kv") or 0) <= 3]
    if version < 33:
        names = [n for n in names if n not in ("nvhi", "nvlo", "evhi", "evlo", "intrpt")]
    return names


def raw(records, version=33, base_mva=100):
    """Return the text of a RAW file. A record that is text is written as it is."""
    lines = [f"0, {base_mva}, {version}, 0, 1, 60.00 / a test", "A small grid", ""]
    lines += ["0 / END OF SYSTEM-WIDE DATA"] * (version >= 34)
    absent = ["sysswd", "sub"] * (version < 34) + ["indmach"] * (version < 33)
    for section in (each for each in LAYOUT if each not in absent):
        for record in records.get(section, ()):
            if isinstance(record, str):
                lines.append(record)
                continue
            rows = [_fields(section, line, version) for line in LAYOUT[section]]
            if section == "transformer" and not record.get("kbus"):
                rows = [rows[0], rows[1][:3], rows[2], rows[3][:2]]
            lines += [",".join(repr((USUAL | record).get(n, 0)) for n in row) for row in rows]
        lines.append(f"0 / END OF {section.upper()} DATA")
    return "\n".join([*lines, "Q", ""])


def rawx(records):
    """Return the text of a RAWX file."""
    case = {"fields": ["ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq"]}
    network = {"caseid": case | {"data": [0, 100.0, 35, 0, 1, 60.0]}}
    for section, rows in records.items():
        names = " ".join(LAYOUT[section]).split()
        data = [[(USUAL | row).get(name, 0) for name in names] for row in rows]
        network[section] = {"fields": names, "data": data}
    return json.dumps({"network": network}, indent=1)
