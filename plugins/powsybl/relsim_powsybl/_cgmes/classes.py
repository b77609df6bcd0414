"""What becomes of each class of CIM object. One that is in neither list raises a warning."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = _names(
    "GeneratingUnit HydroGeneratingUnit NuclearGeneratingUnit SolarGeneratingUnit "
    "ThermalGeneratingUnit WindGeneratingUnit"
)
INVERTER_UNITS = {
    "BatteryUnit": "battery",
    "PhotoVoltaicUnit": "solar",
    "PowerElectronicsWindUnit": "wind",
}
INVERTER = "PowerElectronicsConnection"
CONVERTERS = frozenset({"CsConverter", "VsConverter"})
SWITCHES = _names(
    "Breaker DisconnectingCircuitBreaker Disconnector Fuse GroundDisconnector Jumper "
    "LoadBreakSwitch ProtectedSwitch Recloser Sectionaliser Switch"
)
EQUIPMENT = CONVERTERS | _names(
    "ACLineSegment AsynchronousMachine ConformLoad EnergyConsumer EnergySource EquivalentBranch "
    "EquivalentInjection EquivalentShunt ExternalNetworkInjection LinearShuntCompensator "
    "NonConformLoad NonlinearShuntCompensator PowerElectronicsConnection PowerTransformer "
    "SeriesCompensator StaticVarCompensator StationSupply SynchronousMachine"
)
"""Each of these must be found again in what pypowsybl makes of the model."""
PARTS = _names(
    "ACDCConverterDCTerminal ActivePowerLimit ApparentPowerLimit BaseVoltage Bay BoundaryPoint "
    "BusbarSection ConnectivityNode CurrentLimit CurveData DCBreaker DCBusbar DCConverterUnit "
    "DCDisconnector DCGround DCLine DCLineSegment DCNode DCSwitch DCTerminal DCTopologicalNode "
    "GeographicalRegion Junction Line LoadResponseCharacteristic NonlinearShuntCompensatorPoint "
    "OperationalLimitSet OperationalLimitType PhaseTapChangerAsymmetrical PhaseTapChangerLinear "
    "PhaseTapChangerSymmetrical PhaseTapChangerTable PhaseTapChangerTablePoint "
    "PhaseTapChangerTabular PowerTransformerEnd RatioTapChanger RatioTapChangerTable "
    "RatioTapChangerTablePoint ReactiveCapabilityCurve RegulatingControl SubGeographicalRegion "
    "Substation TapChangerControl Terminal TopologicalNode VoltageLevel VoltageLimit "
    "VsCapabilityCurve"
)
"""These are read with the equipment that they describe or connect."""
READ = EQUIPMENT | SWITCHES | UNITS | PARTS | set(INVERTER_UNITS)
NO_EFFECT = _names(
    # Results, labels, groupings and measurements
    "Accumulator AccumulatorLimit AccumulatorLimitSet AccumulatorReset AccumulatorValue Analog "
    "AnalogLimit AnalogLimitSet AnalogValue BusNameMarker CAESPlant CogenerationPlant "
    "CombinedCyclePlant Command ConformLoadGroup ControlArea ControlAreaGeneratingUnit "
    "DCTopologicalIsland Discrete DiscreteValue EnergySchedulingType EquivalentNetwork FossilFuel "
    "GrossToNetActivePowerCurve HydroPowerPlant HydroPump LoadArea MeasurementValueQuality "
    "MeasurementValueSource Name NameType NonConformLoadGroup RaiseLowerCommand ReportingGroup "
    "SetPoint SolarPowerPlant StringMeasurement StringMeasurementValue SubLoadArea SvPowerFlow "
    "SvShuntCompensatorSections SvStatus SvSwitch SvTapStep SvVoltage TieFlow TopologicalIsland "
    "ValueAliasSet ValueToAlias WindPowerPlant "
    # Protection, earthing and filters
    "CurrentTransformer DCSeriesDevice DCShunt FaultIndicator Ground GroundingImpedance "
    "MutualCoupling PerLengthDCLineParameter PetersenCoil PostLineSensor PotentialTransformer "
    "SurgeArrester WaveTrap"
)
