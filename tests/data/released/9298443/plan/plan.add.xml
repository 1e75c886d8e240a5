<?xml version='1.0' encoding='utf-8'?>
<additional>
  <poi id="cosim.server-0" type="cosim.server" x="259.72" y="238.45" color="#0072B2" layer="200">
    <param key="height_m" value="6.0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="capacity_needed" value="48" />
    <param key="assigned" value="140" />
  </poi>
  <poi id="cosim.server-1" type="cosim.server" x="457.6" y="107.49" color="#0072B2" layer="200">
    <param key="height_m" value="6.0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="capacity_needed" value="13" />
    <param key="assigned" value="32" />
  </poi>
  <poi id="cosim.panel-0" type="cosim.panel" x="125.96" y="238.6" color="#8e2fa8" layer="200">
    <param key="height_m" value="6.0" />
    <param key="bearing_deg" value="30.0" />
    <param key="tilt_deg" value="0.0" />
    <param key="server" value="0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="adds" value="1.3333333333333333" />
    <param key="assigned" value="4" />
  </poi>
  <poly id="cosim.panel-0.facing" type="cosim.facing" shape="125.96,238.60 131.96,248.99" color="#8e2fa8" layer="200" lineWidth="1.5" />
  <poly id="cosim.panel-0.feed" type="cosim.feed" shape="125.96,238.60 259.72,238.45" color="#8e2fa8" layer="200" lineWidth="0.3" />
  <poi id="cosim.panel-1" type="cosim.panel" x="216.37" y="350.53" color="#8e2fa8" layer="200">
    <param key="height_m" value="6.0" />
    <param key="bearing_deg" value="210.0" />
    <param key="tilt_deg" value="0.0" />
    <param key="server" value="0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="adds" value="1.0" />
    <param key="assigned" value="3" />
  </poi>
  <poly id="cosim.panel-1.facing" type="cosim.facing" shape="216.37,350.53 210.37,340.14" color="#8e2fa8" layer="200" lineWidth="1.5" />
  <poly id="cosim.panel-1.feed" type="cosim.feed" shape="216.37,350.53 259.72,238.45" color="#8e2fa8" layer="200" lineWidth="0.3" />
  <poi id="cosim.panel-2" type="cosim.panel" x="251.14" y="101.51" color="#8e2fa8" layer="200">
    <param key="height_m" value="6.0" />
    <param key="bearing_deg" value="300.0" />
    <param key="tilt_deg" value="0.0" />
    <param key="server" value="0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="adds" value="1.0" />
    <param key="assigned" value="3" />
  </poi>
  <poly id="cosim.panel-2.facing" type="cosim.facing" shape="251.14,101.51 240.75,107.51" color="#8e2fa8" layer="200" lineWidth="1.5" />
  <poly id="cosim.panel-2.feed" type="cosim.feed" shape="251.14,101.51 259.72,238.45" color="#8e2fa8" layer="200" lineWidth="0.3" />
</additional>