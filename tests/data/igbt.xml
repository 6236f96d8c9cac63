<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- A made-up part for the tests. -->
<SemiconductorLibrary xmlns="http://www.plexim.com/xml/semiconductors/" version="1.4">
  <Package class="IGBT" vendor="Nobody" partnumber="MADE-UP-1">
    <Variables>
      <Variable><Name>Rg</Name><DefaultValue>2</DefaultValue><MinValue>1</MinValue><MaxValue>10</MaxValue></Variable>
      <Variable><Name>v</Name><MaxValue>1200</MaxValue></Variable>
    </Variables>
    <CustomTables>
      <Table1D><Name>E (on, Rg^1)</Name><XAxis>1 2 10</XAxis><FunctionValues scale="0.5">1 2 6</FunctionValues></Table1D>
      <Table2D>
        <Name>off</Name><XAxis>0 100</XAxis><YAxis>25 125</YAxis>
        <FunctionValues scale="1"><YDimension>0 4</YDimension><YDimension>0 6</YDimension></FunctionValues>
      </Table2D>
    </CustomTables>
    <SemiconductorData type="IGBT">
      <TurnOnLoss>
        <ComputationMethod>Table and formula</ComputationMethod>
        <Formula>E*lookup("E (on, Rg^1)", Rg)</Formula>
        <CurrentAxis>0 50 100</CurrentAxis><VoltageAxis>0 600</VoltageAxis><TemperatureAxis>25 125 125</TemperatureAxis>
        <Energy scale="0.001">
          <Temperature><Voltage>0 0 0</Voltage><Voltage>0 4 10</Voltage></Temperature>
          <Temperature><Voltage>0 0 0</Voltage><Voltage>0 6 14</Voltage></Temperature>
          <Temperature><Voltage>0 0 0</Voltage><Voltage>0 6 14</Voltage></Temperature>
        </Energy>
      </TurnOnLoss>
      <TurnOffLoss>
        <ComputationMethod>Formula only</ComputationMethod>
        <Formula>lookup('off', i, T)*1e-3
          *(v/600)^2</Formula>
      </TurnOffLoss>
      <ConductionLoss>
        <ComputationMethod>Table only</ComputationMethod>
        <Formula>stale(g)</Formula>
        <CurrentAxis>0 100</CurrentAxis><TemperatureAxis>25 125</TemperatureAxis>
        <VoltageDrop scale="1"><Temperature>0.8 1.6</Temperature><Temperature>0.7 1.9</Temperature></VoltageDrop>
      </ConductionLoss>
    </SemiconductorData>
    <ThermalModel><Branch type="Cauer"><RCElement R="0.1" C="0.01"/><RCElement R="0.2" C="0.3"/></Branch></ThermalModel>
  </Package>
</SemiconductorLibrary>
