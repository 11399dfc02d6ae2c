<?xml version="1.0" encoding="UTF-8"?>
<additional>
  <poi lon="-8.64042516" lat="41.16197147" id="static-001" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="Street 2, near Avenue 0" />
    <param key="site_id" value="N41.16197-W8.64043" />
    <param key="phase" value="1" />
    <param key="range_m" value="300.0" />
  </poi>
  <poi lon="-8.63286788" lat="41.16344908" id="static-003" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="Avenue 2, near Street 2" />
    <param key="site_id" value="N41.16345-W8.63287" />
    <param key="phase" value="2" />
    <param key="range_m" value="300.0" />
  </poi>
  <poi lon="-8.62051794" lat="41.16911406" id="static-004" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="Street 4, near Avenue 5" />
    <param key="site_id" value="N41.16911-W8.62052" />
    <param key="phase" value="2" />
    <param key="range_m" value="300.0" />
  </poi>
</additional>
