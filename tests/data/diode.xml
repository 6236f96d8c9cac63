<!-- A made-up part for the tests. -->
<SemiconductorLibrary version="1.1">
  <Package class="Diode" partnumber="MADE-UP-2">
    <SemiconductorData type="Diode">
      <TurnOffLoss>
        <ComputationMethod>Table only</ComputationMethod>
        <CurrentAxis>0 100</CurrentAxis><VoltageAxis>-600 0</VoltageAxis><TemperatureAxis>125</TemperatureAxis>
        <Energy scale="1e-3"><Temperature><Voltage>1 5</Voltage><Voltage>0 0</Voltage></Temperature></Energy>
      </TurnOffLoss>
      <ConductionLoss>
        <ComputationMethod>Table only</ComputationMethod>
        <CurrentAxis>0 100</CurrentAxis><TemperatureAxis>25</TemperatureAxis>
        <VoltageDrop scale="1"><Temperature>1 2</Temperature></VoltageDrop>
      </ConductionLoss>
    </SemiconductorData>
    <ThermalModel><Branch type="Foster"><RTauElement R="0.5" Tau="0.02"/></Branch></ThermalModel>
  </Package>
</SemiconductorLibrary>
