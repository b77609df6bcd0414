"""A small CGMES model with one of everything, and ways to add to its files."""

import io
import re
import zipfile

import pandas as pd
from pypowsybl import network


def grid(*, coupler_open=False, with_dc=False):
    """A node-breaker yard with two busbars, and a bus-breaker station with three voltages."""
    n = network.create_empty()
    n.create_substations(id=["Yard", "Town"], country=["NO", "SE"])
    for name, kv in ("A", 400), ("B", 380), ("C", 132), ("D", 20):
        n.create_voltage_levels(
            id=f"V{name}",
            substation_id="Yard" if name == "A" else "Town",
            topology_kind="NODE_BREAKER" if name == "A" else "BUS_BREAKER",
            nominal_v=kv,
            low_voltage_limit=0.92 * kv,
            high_voltage_limit=1.15 * kv,
        )
        if name != "A":
            n.create_buses(id=name, voltage_level_id=f"V{name}")
    n.create_busbar_sections(id=["A1", "A2"], voltage_level_id=["VA"] * 2, node=[0, 1])
    for node, busbar in {1: 0, 2: 0, 3: 0, 4: 1, 5: 1, 6: 0, 7: 0}.items():
        is_open = coupler_open and node == 1
        n.create_switches(
            id=f"S{node}",
            voltage_level_id="VA",
            node1=busbar,
            node2=node,
            kind="BREAKER",
            open=is_open,
        )
    unit = {"min_p": 0, "voltage_regulator_on": True}
    n.create_generators(
        id="Dam", voltage_level_id="VA", node=2, max_p=500, target_p=200, target_v=408, **unit
    )
    n.create_generators(
        id="Gas", voltage_level_id="VD", bus_id="D", max_p=60, target_p=40, target_v=20.2, **unit
    )
    n.create_generators(
        id="Old", voltage_level_id="VD", bus_id="D", max_p=99, target_p=0, target_v=20.2, **unit
    )
    n.update_generators(id="Old", connected=False)
    n.create_minmax_reactive_limits(id="Gas", min_q=-25, max_q=35)
    n.create_extensions("referencePriorities", id="Dam", priority=1)
    n.create_loads(id="Mill", voltage_level_id="VA", node=5, p0=30, q0=5)
    n.create_loads(id="City", voltage_level_id="VC", bus_id="C", p0=180, q0=40)
    far = {
        "voltage_level2_id": "VB",
        "bus2_id": "B",
        "g1": 2e-6,
        "g2": 2e-6,
        "b1": 4e-5,
        "b2": 4e-5,
    }
    n.create_lines(id="East", voltage_level1_id="VA", node1=3, r=3, x=35, **far)
    n.create_lines(id="West", voltage_level1_id="VA", node1=4, r=4, x=50, **far)
    sides = {"voltage_level1_id": "VB", "bus1_id": "B", "voltage_level2_id": "VC", "bus2_id": "C"}
    n.create_2_windings_transformers(
        id="Shifter", rated_u1=400, rated_u2=135, rated_s=150, r=0.3, x=14, g=0, b=-1e-5, **sides
    )
    changer = {
        "target_deadband": 0,
        "regulation_mode": "ACTIVE_POWER_CONTROL",
        "low_tap": 0,
        "tap": 1,
    }
    steps = [
        {"id": "Shifter", "rho": 1.01, "alpha": a, "r": 0, "x": 4, "g": 0, "b": 0} for a in (0, 2)
    ]
    n.create_phase_tap_changers(
        pd.DataFrame([{"id": "Shifter", **changer}]).set_index("id"),
        pd.DataFrame(steps).set_index("id"),
    )
    legs = {"rated_u0": 400, "voltage_level3_id": "VD", "bus3_id": "D", **sides}
    for side, kv, x in (1, 400, 90), (2, 134, 20), (3, 21, 200):
        legs |= {f"rated_u{side}": kv, f"rated_s{side}": 200, f"r{side}": 1, f"x{side}": x}
        legs |= {f"g{side}": 0, f"b{side}": 0}
    n.create_3_windings_transformers(id="Star", **legs)
    n.create_boundary_lines(
        id="Border", voltage_level_id="VB", bus_id="B", p0=-20, q0=3, r=1, x=9, g=0, b=0
    )
    limits = [("East", -1, 300), ("East", 1200, 350), ("East", 60, 400), ("West", -1, 100)]
    for name, seconds in ("East", (-1, 1200, 60)), ("West", (-1,)):
        rows = [
            {"element_id": name, "name": f"{s} s", "side": "ONE", "type": "CURRENT"}
            | {"value": amperes, "acceptable_duration": s}
            for each, s, amperes in limits
            if each == name and s in seconds
        ]
        n.create_loading_limits(pd.DataFrame(rows).set_index("element_id"))
    if with_dc:
        vsc = {"loss_factor": 1, "voltage_regulator_on": False, "target_q": 0}
        n.create_vsc_converter_stations(id="Sender", voltage_level_id="VA", node=6, **vsc)
        n.create_vsc_converter_stations(id="Taker", voltage_level_id="VC", bus_id="C", **vsc)
        n.create_hvdc_lines(
            id="Cable",
            converter_station1_id="Sender",
            converter_station2_id="Taker",
            r=0,
            nominal_v=300,
            max_p=90,
            target_p=50,
            converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
        )
    return n


def files_of(n, version="100"):
    packed = n.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": version})
    with zipfile.ZipFile(packed) as archive:
        return {name.rpartition("_")[2]: archive.read(name).decode() for name in archive.namelist()}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def cim(kind, mrid, about=False, **values):
    """Return an object. A property's class and name are joined by an underscore."""
    parts = [
        f'<cim:{key} rdf:resource="{value}"/>'
        if str(value)[0] == "#"
        else f"<cim:{key}>{value}</cim:{key}>"
        for key, value in ((key.replace("_", "."), value) for key, value in values.items())
    ]
    identity = f'about="#_{mrid}"' if about else f'ID="_{mrid}"'
    return f"<cim:{kind} rdf:{identity}>{''.join(parts)}</cim:{kind}>"


def extended(files, **objects):
    return files | {
        f"{key}.xml": files[f"{key}.xml"].replace("</rdf:RDF>", "".join(added) + "</rdf:RDF>")
        for key, added in objects.items()
    }


def node_of(files, mrid):
    pattern = rf'#_{mrid}"/>\s*<cim:Terminal.ConnectivityNode rdf:resource="(.*?)"'
    return re.search(pattern, files["EQ.xml"])[1]


def beside_the_city(files, kind, hypothesis, *others, **values):
    """Add equipment with one terminal at the bus of the load City."""
    node = node_of(files, "City")
    terminal = {"Terminal_ConductingEquipment": "#_new", "Terminal_ConnectivityNode": node}
    equipment = cim(
        kind, "new", IdentifiedObject_name="New", Equipment_EquipmentContainer="#_VC", **values
    )
    return extended(
        files,
        EQ=[equipment, cim("Terminal", "newT", ACDCTerminal_sequenceNumber=1, **terminal), *others],
        SSH=[
            cim(kind, "new", True, **hypothesis),
            cim("Terminal", "newT", True, ACDCTerminal_connected="true"),
        ],
    )


def inverter(files, kind, **values):
    values |= {"PowerElectronicsUnit_maxP": 12, "PowerElectronicsUnit_minP": -10}
    unit = cim(kind, "unit", PowerElectronicsUnit_PowerElectronicsConnection="#_new", **values)
    hypothesis = {"PowerElectronicsConnection_p": -5, "PowerElectronicsConnection_q": 0}
    return beside_the_city(files, "PowerElectronicsConnection", hypothesis, unit)


def at_a_boundary(files, exports_mw):
    """Return the model with a line from the 380 kV bus, and then from the yard, to one boundary
    point, and the boundary set."""
    starts = [node_of(files, "Shifter"), node_of(files, "Mill")]
    equipment, hypothesis = [], []
    for n, mw in enumerate(exports_mw):
        impedance = {f"ACLineSegment_{k}": v for k, v in {"r": 1, "x": 20, "bch": 1e-4}.items()}
        voltage = {"ConductingEquipment_BaseVoltage": "#_380_BV"}
        equipment.append(
            cim(
                "ACLineSegment",
                f"Half{n}",
                IdentifiedObject_name=f"Half{n}",
                **impedance,
                **voltage,
            )
        )
        equipment.append(
            cim("EquivalentInjection", f"Beyond{n}", IdentifiedObject_name="Beyond", **voltage)
        )
        power = {"EquivalentInjection_p": mw, "EquivalentInjection_q": 0}
        hypothesis.append(cim("EquivalentInjection", f"Beyond{n}", True, **power))
        for owner, side, node in ("Half", 1, starts[n]), ("Half", 2, "#_X"), ("Beyond", 1, "#_X"):
            where = {
                "Terminal_ConductingEquipment": f"#_{owner}{n}",
                "Terminal_ConnectivityNode": node,
            }
            terminal = f"{owner}{n}T{side}"
            equipment.append(cim("Terminal", terminal, ACDCTerminal_sequenceNumber=side, **where))
            hypothesis.append(cim("Terminal", terminal, True, ACDCTerminal_connected="true"))
    heading = files["EQ.xml"].partition("</md:FullModel>")[0].replace("urn:uuid:", "urn:uuid:b")
    point = [
        cim("BoundaryPoint", "P", BoundaryPoint_ConnectivityNode="#_X").replace("cim:", "eu:"),
        cim("Line", "Tie", IdentifiedObject_name="Tie"),
        cim(
            "ConnectivityNode",
            "X",
            IdentifiedObject_name="X",
            ConnectivityNode_ConnectivityNodeContainer="#_Tie",
        ),
    ]
    boundary = f"{heading}</md:FullModel>{''.join(point)}</rdf:RDF>"
    boundary = boundary.replace("CoreEquipment", "EquipmentBoundary")
    return extended(files, EQ=equipment, SSH=hypothesis), boundary
