<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="Every key">
    <annotation>
      <model xmlns="urn:hivlib:model:1">format = 1
infected = [
    &quot;I&quot;,
]
time_unit = &quot;days&quot;
bifurcation_parameter = &quot;beta&quot;
printed_r0 = &quot;beta/gamma&quot;

[new_infections]
I = &quot;beta*S*I/N&quot;

[disease_free]
S = &quot;100&quot;
</model>
    </annotation>
    <listOfCompartments>
      <compartment id="population" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="population" initialConcentration="99" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="I" name="I" compartment="population" initialConcentration="1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="contact" value="0.5" constant="true"/>
      <parameter id="gamma" value="0.2" constant="true"/>
      <parameter id="N" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="N">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <ci> S </ci>
            <ci> I </ci>
          </apply>
        </math>
      </assignmentRule>
      <rateRule variable="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <apply>
              <times/>
              <ci> gamma </ci>
              <ci> I </ci>
            </apply>
            <apply>
              <minus/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> beta </ci>
                  <ci> S </ci>
                  <ci> I </ci>
                </apply>
                <ci> N </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> beta </ci>
                <ci> S </ci>
                <ci> I </ci>
              </apply>
              <ci> N </ci>
            </apply>
            <apply>
              <minus/>
              <apply>
                <times/>
                <ci> gamma </ci>
                <ci> I </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
