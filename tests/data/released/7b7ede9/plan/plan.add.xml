<?xml version='1.0' encoding='utf-8'?>
<additional>
  <poi id="cosim.server-0" type="cosim.server" x="496.61" y="231.86" color="#0072B2" layer="200">
    <param key="height_m" value="6.0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="1.5" />
    <param key="capacity_needed" value="30" />
    <param key="spectrum_mhz" value="600.0" />
    <param key="assigned" value="84" />
  </poi>
  <poi id="cosim.server-1" type="cosim.server" x="268.33" y="87.71" color="#0072B2" layer="200">
    <param key="height_m" value="6.0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="1.0" />
    <param key="capacity_needed" value="27" />
    <param key="spectrum_mhz" value="540.0" />
    <param key="assigned" value="78" />
  </poi>
  <poi id="cosim.panel-0" type="cosim.panel" x="503.12" y="227.12" color="#8e2fa8" layer="200">
    <param key="height_m" value="6.0" />
    <param key="bearing_deg" value="30.0" />
    <param key="tilt_deg" value="0.0" />
    <param key="server" value="0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="0.1" />
    <param key="adds" value="1.6666666666666667" />
    <param key="assigned" value="7" />
  </poi>
  <poly id="cosim.panel-0.facing" type="cosim.facing" shape="503.12,227.12 509.12,237.51" color="#8e2fa8" layer="200" lineWidth="1.5" />
  <poly id="cosim.panel-0.feed" type="cosim.feed" shape="503.12,227.12 496.61,231.86" color="#8e2fa8" layer="200" lineWidth="0.3" />
  <poi id="cosim.panel-1" type="cosim.panel" x="473.76" y="328.52" color="#8e2fa8" layer="200">
    <param key="height_m" value="6.0" />
    <param key="bearing_deg" value="120.0" />
    <param key="tilt_deg" value="0.0" />
    <param key="server" value="0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="0.15" />
    <param key="adds" value="1.3333333333333333" />
    <param key="assigned" value="4" />
  </poi>
  <poly id="cosim.panel-1.facing" type="cosim.facing" shape="473.76,328.52 484.15,322.52" color="#8e2fa8" layer="200" lineWidth="1.5" />
  <poly id="cosim.panel-1.feed" type="cosim.feed" shape="473.76,328.52 496.61,231.86" color="#8e2fa8" layer="200" lineWidth="0.3" />
  <poi id="cosim.panel-2" type="cosim.panel" x="457.6" y="107.49" color="#8e2fa8" layer="200">
    <param key="height_m" value="6.0" />
    <param key="bearing_deg" value="210.0" />
    <param key="tilt_deg" value="0.0" />
    <param key="server" value="1" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="0.15" />
    <param key="adds" value="0.3333333333333333" />
    <param key="assigned" value="1" />
  </poi>
  <poly id="cosim.panel-2.facing" type="cosim.facing" shape="457.60,107.49 451.60,97.10" color="#8e2fa8" layer="200" lineWidth="1.5" />
  <poly id="cosim.panel-2.feed" type="cosim.feed" shape="457.60,107.49 268.33,87.71" color="#8e2fa8" layer="200" lineWidth="0.3" />
</additional>