<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="seir" name="An SEIR outbreak with a lockdown; the values are made up">
    <listOfUnitDefinitions>
      <unitDefinition id="time"><listOfUnits><unit kind="second" multiplier="86400"/></listOfUnits></unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments><compartment id="town" size="1"/></listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="town" initialAmount="0.999" hasOnlySubstanceUnits="true"/>
      <species id="E" name="exposed" compartment="town" initialAmount="0" hasOnlySubstanceUnits="true"/>
      <species id="I" name="infectious" compartment="town" initialAmount="0.001" hasOnlySubstanceUnits="true"/>
      <species id="R" name="recovered" compartment="town" initialAmount="0" hasOnlySubstanceUnits="true"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="transmission rate" value="0.5" constant="false"/>
      <parameter id="sigma" name="rate of onset" value="0.25"/>
      <parameter id="gamma" name="recovery rate" value="0.2"/>
      <parameter id="day" name="first day of the lockdown" value="40"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="infection" reversible="false">
        <listOfReactants><speciesReference species="S"/><speciesReference species="I"/></listOfReactants>
        <listOfProducts><speciesReference species="E"/><speciesReference species="I"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>beta</ci><ci>S</ci><ci>I</ci></apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="onset" reversible="false">
        <listOfReactants><speciesReference species="E"/></listOfReactants>
        <listOfProducts><speciesReference species="I"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>sigma</ci><ci>E</ci></apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants><speciesReference species="I"/></listOfReactants>
        <listOfProducts><speciesReference species="R"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>gamma</ci><ci>I</ci></apply>
        </math></kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="lockdown">
        <trigger><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><geq/><csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol><ci>day</ci></apply>
        </math></trigger>
        <listOfEventAssignments>
          <eventAssignment variable="beta"><math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/><ci>beta</ci><cn>2</cn></apply>
          </math></eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
