<?xml version='1.0' encoding='utf-8'?>
<additional>
  <poi id="cosim.server-0" type="cosim.server" x="503.12" y="227.12" color="#0072B2" layer="200">
    <param key="height_m" value="6.0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="1.0" />
    <param key="capacity_needed" value="29" />
    <param key="spectrum_mhz" value="580.0" />
    <param key="assigned" value="85" />
  </poi>
  <poi id="cosim.server-1" type="cosim.server" x="268.33" y="87.71" color="#0072B2" layer="200">
    <param key="height_m" value="6.0" />
    <param key="existing" value="False" />
    <param key="mount" value="listed" />
    <param key="cost" value="1.0" />
    <param key="capacity_needed" value="30" />
    <param key="spectrum_mhz" value="600.0" />
    <param key="assigned" value="88" />
  </poi>
</additional>