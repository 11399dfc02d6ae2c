<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer">
    <rules key="0">
      <rule key="1" label="Route of a controlled vehicle" symbol="0" />
    </rules>
    <symbols>
      <symbol type="line" name="0" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1" pass="0">
          <Option type="Map">
            <Option name="line_color" value="255,255,255,255" type="QString" />
            <Option name="line_width" value="1.3" type="QString" />
            <Option name="line_style" value="solid" type="QString" />
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
          </Option>
        </layer>
        <layer class="SimpleLine" enabled="1" pass="1">
          <Option type="Map">
            <Option name="line_color" value="168,66,138,255" type="QString" />
            <Option name="line_width" value="0.8" type="QString" />
            <Option name="line_style" value="solid" type="QString" />
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <previewExpression>"unit_id"</previewExpression>
</qgis>
