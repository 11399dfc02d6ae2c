<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="1">
  <renderer-v2 type="RuleRenderer">
    <rules key="0">
      <rule key="1" label="Static unit" symbol="0" />
    </rules>
    <symbols>
      <symbol type="marker" name="0" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1" pass="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="color" value="213,94,0,255" type="QString" />
            <Option name="size" value="2.4" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="outline_width" value="0.2" type="QString" />
            <Option name="outline_style" value="solid" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="properties" type="Map">
                <Option type="Map" name="size">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="2.4 * scale_linear(coalesce(@map_scale, 0), 40000, 160000, 1, 0.6)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <labeling type="simple">
    <settings>
      <text-style fieldName="rank" fontSize="8" fontWeight="75" textColor="213,94,0,255">
        <text-buffer bufferDraw="1" bufferSize="0.7" bufferSizeUnits="MM" bufferColor="255,255,255,255" />
      </text-style>
      <placement placement="0" dist="1.5" distUnits="MM" priority="5" />
      <rendering drawLabels="1" scaleVisibility="1" scaleMin="0" scaleMax="30000" />
    </settings>
  </labeling>
  <previewExpression>"unit_id"</previewExpression>
</qgis>
