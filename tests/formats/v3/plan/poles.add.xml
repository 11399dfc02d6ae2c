<?xml version="1.0" encoding="UTF-8"?>
<additional>
  <poi lon="-8.61853125" lat="41.16910750" id="static-001" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="near Avenue 5" />
    <param key="site_id" value="N41.16911-W8.61853" />
    <param key="phase" value="1" />
    <param key="range_m" value="300.0" />
  </poi>
  <poi lon="-8.63764401" lat="41.16196285" id="static-002" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="near Avenue 1" />
    <param key="site_id" value="N41.16196-W8.63764" />
    <param key="phase" value="1" />
    <param key="range_m" value="300.0" />
  </poi>
  <poi lon="-8.61384760" lat="41.15467916" id="static-003" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="near Street 0" />
    <param key="site_id" value="N41.15468-W8.61385" />
    <param key="phase" value="2" />
    <param key="range_m" value="300.0" />
  </poi>
  <poi lon="-8.62802701" lat="41.17634491" id="static-004" type="rsu" color="#D55E00" layer="10">
    <param key="name" value="near Avenue 3" />
    <param key="site_id" value="N41.17634-W8.62803" />
    <param key="phase" value="2" />
    <param key="range_m" value="300.0" />
  </poi>
  <poi lon="-8.61380530" lat="41.16188539" id="existing-001" type="rsu.existing" color="#333333" layer="10">
    <param key="name" value="near Avenue 6" />
    <param key="range_m" value="300.0" />
  </poi>
</additional>
