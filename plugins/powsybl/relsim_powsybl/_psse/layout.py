"""The fields of each kind of record, by their names in RAWX and in their order in RAW."""

VERSIONS = 32, 33, 34, 35
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_RATES = " ".join(f"rate{n}" + "@34+" * (n > 3) for n in range(1, 13))
_WINDING = (
    f"windv# nomv# ang# {_RATES.replace('rate', 'wdg#rate')} cod# cont# node#@35 rma# rmi# vma# "
    "vmi# ntp# tab# cr# cx# cnxa# node#@34"
)
_LCC = (
    "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic# nd#@35 if# it# id# xcap# nd#@34"
)
_VSC = (
    "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg# "
    "nreg#@35 rmpct# nreg#@34"
)
_BLOCKS = " ".join(f"s{n}@35 n{n} b{n}" for n in range(1, 9))

_LINES = {
    "caseid": ["ic sbase rev xfrrat nxfrat basfrq"],
    "bus": ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"],
    "load": [
        "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp@34+ dgenq@34+ "
        "dgenm@34+ loadtype@35"
    ],
    "fixshunt": ["ibus shntid stat gl bl"],
    "generator": [
        "ibus machid pg qg qt qb vs ireg nreg@35 mbase zr zx rt xt gtap stat rmpct pt pb "
        f"baslod@35 {_OWNERS} wmod wpf nreg@34"
    ],
    "acline": [f"ibus jbus ckt rpu xpu bpu name@34+ {_RATES} gi bi gj bj stat met len {_OWNERS}"],
    "sysswd": [f"ibus jbus ckt xpu {_RATES} stat nstat met stype name"],
    "transformer": [
        f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod@34+",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *(_WINDING.replace("#", n) for n in "123"),
    ],
    "area": ["iarea isw pdes ptol arname"],
    "twotermdc": [
        "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc",
        *(_LCC.replace("#", end) for end in "ri"),
    ],
    "vscdc": [f"name mdc rdc {_OWNERS}", *(_VSC.replace("#", end) for end in "12")],
    "impcor": ["itable tap refact imfact"],
    "ntermdc": ["name nconv ndcbs ndcln mdc vconv vcmod vconvn"],
    "ntermdcconv": ["ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod"],
    "facts": [
        "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 "
        "set2 vsref fcreg nreg@35 mname nreg@34"
    ],
    "swshunt": [
        "ibus shntid@35 modsw adjm stat vswhi vswlo swreg nreg@35 rmpct rmidnt binit "
        f"{_BLOCKS} nreg@34"
    ],
    "gne": ["name model nterm"],
    "indmach": [
        "ibus imid stat scode dcode area zone owner tcode bcode mbase ratekv pcode pset hconst "
        "aconst bconst dconst econst ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1 ia2 xamult"
    ],
    "sub": ["isub name lati long srg"],
    "subnode": ["inode name ibus stat vm va"],
    "subswd": ["inode jnode swdid name type stat nstat xpu rate1 rate2 rate3"],
    "subterm": ["ibus inode type jbus kbus eqid"],
}
"""A field marked `@34` or `@35` is there in that version only, and one marked `@34+` in both."""
_ORDER = (
    "bus load fixshunt generator acline sysswd@34+ transformer area twotermdc vscdc impcor "
    "ntermdc msline zone iatrans owner facts swshunt gne indmach sub@34+"
)

NO_EFFECT = frozenset(
    {"general", "gauss", "newton", "adjust", "tysl", "solver", "rating"}
    | {"msline", "zone", "iatrans", "iatransfer", "owner", "ntermdcbus", "ntermdclink"}
)
"""Solver settings, labels and schedules, and the inside of DC grids, which raise a warning."""
TEXT = frozenset(
    {"name", "loadid", "shntid", "machid", "imid", "swdid", "eqid", "ckt", "idr", "idi", "met"}
    | {"loadtype", "vecgrp", "arname", "mname", "rmidnt", "model", "type", "title1", "title2"}
)
"""The fields that are not numbers."""
RAWX_ONLY = frozenset({"isub", "name", "title1", "title2", "n", "sc", "dc", "tc", "bc"})
"""Keys, labels, and other spellings of fields that have no effect."""
TITLES = {
    "fixshunt": "fixed shunt",
    "acline": "branch",
    "sysswd": "system switching device",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "msline": "multi-section line",
    "iatrans": "inter-area transfer",
    "facts": "FACTS",
    "swshunt": "switched shunt",
    "gne": "GNE",
    "indmach": "induction machine",
    "sub": "substation",
}
"""What PSS/E calls a section, where that is not its key."""


def sections(version: int) -> list[str]:
    """Return the sections of a RAW file, in order."""
    return _present(_ORDER, version)


def fields(version: int) -> dict[str, list[list[str]]]:
    """Return the fields on each line of each kind of record."""
    return {kind: [_present(line, version) for line in lines] for kind, lines in _LINES.items()}


def _present(names: str, version: int) -> list[str]:
    marks = {"", str(version), "34+" * (version >= 34)}
    return [name for name, _, mark in (n.partition("@") for n in names.split()) if mark in marks]
