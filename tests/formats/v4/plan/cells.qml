<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer">
    <rules key="0">
      <rule key="1" label="75% or more of traffic in range" filter="&quot;share&quot; &gt;= 0.75" symbol="0" />
      <rule key="2" label="25 to 75% of traffic in range" filter="&quot;share&quot; &gt;= 0.25 AND &quot;share&quot; &lt; 0.75" symbol="1" />
      <rule key="3" label="Under 25% of traffic in range" filter="coalesce(&quot;share&quot;, 0) &lt; 0.25" symbol="2" />
    </rules>
    <symbols>
      <symbol type="fill" name="0" alpha="1" clip_to_extent="1">
        <layer class="SimpleFill" enabled="1" pass="0">
          <Option type="Map">
            <Option name="color" value="0,114,178,140" type="QString" />
            <Option name="style" value="solid" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="outline_width" value="0.1" type="QString" />
          </Option>
        </layer>
      </symbol>
      <symbol type="fill" name="1" alpha="1" clip_to_extent="1">
        <layer class="SimpleFill" enabled="1" pass="0">
          <Option type="Map">
            <Option name="color" value="86,180,233,140" type="QString" />
            <Option name="style" value="solid" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="outline_width" value="0.1" type="QString" />
          </Option>
        </layer>
      </symbol>
      <symbol type="fill" name="2" alpha="1" clip_to_extent="1">
        <layer class="SimpleFill" enabled="1" pass="0">
          <Option type="Map">
            <Option name="color" value="189,183,174,140" type="QString" />
            <Option name="style" value="solid" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="outline_width" value="0.1" type="QString" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <previewExpression>"share"</previewExpression>
</qgis>
