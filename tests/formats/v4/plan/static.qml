<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="1">
  <renderer-v2 type="RuleRenderer">
    <rules key="0">
      <rule key="1" label="Phase 1, with its 300 m range" filter="clamp(1, coalesce(&quot;phase&quot;, 2), 2) = 1" symbol="0" />
      <rule key="2" label="Phase 2, with its 300 m range" filter="clamp(1, coalesce(&quot;phase&quot;, 2), 2) = 2" symbol="1" />
    </rules>
    <symbols>
      <symbol type="marker" name="0" alpha="1" clip_to_extent="1">
        <layer class="GeometryGenerator" enabled="1" pass="0">
          <Option type="Map">
            <Option name="SymbolType" value="Fill" type="QString" />
            <Option name="geometryModifier" value="make_ellipse($geometry, 300 / (111412.84 * cos(radians(y($geometry))) - 93.5 * cos(3 * radians(y($geometry)))), 300 / (111132.92 - 559.82 * cos(2 * radians(y($geometry)))), 90, 72)" type="QString" />
            <Option name="units" value="MapUnit" type="QString" />
          </Option>
          <symbol type="fill" name="@0@0" alpha="1" clip_to_extent="1">
            <layer class="SimpleFill" enabled="1" pass="0">
              <Option type="Map">
                <Option name="color" value="158,42,0,26" type="QString" />
                <Option name="style" value="solid" type="QString" />
                <Option name="outline_color" value="158,42,0,255" type="QString" />
                <Option name="outline_width" value="0.15" type="QString" />
              </Option>
            </layer>
          </symbol>
        </layer>
        <layer class="SimpleMarker" enabled="1" pass="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="color" value="158,42,0,255" type="QString" />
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
                  <Option name="expression" value="2.4 * 1 * scale_linear(coalesce(@map_scale, 0), 40000, 160000, 1, 0.6)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol type="marker" name="1" alpha="1" clip_to_extent="1">
        <layer class="GeometryGenerator" enabled="1" pass="0">
          <Option type="Map">
            <Option name="SymbolType" value="Fill" type="QString" />
            <Option name="geometryModifier" value="make_ellipse($geometry, 300 / (111412.84 * cos(radians(y($geometry))) - 93.5 * cos(3 * radians(y($geometry)))), 300 / (111132.92 - 559.82 * cos(2 * radians(y($geometry)))), 90, 72)" type="QString" />
            <Option name="units" value="MapUnit" type="QString" />
          </Option>
          <symbol type="fill" name="@1@0" alpha="1" clip_to_extent="1">
            <layer class="SimpleFill" enabled="1" pass="0">
              <Option type="Map">
                <Option name="color" value="250,200,120,26" type="QString" />
                <Option name="style" value="solid" type="QString" />
                <Option name="outline_color" value="250,200,120,255" type="QString" />
                <Option name="outline_width" value="0.15" type="QString" />
              </Option>
            </layer>
          </symbol>
        </layer>
        <layer class="SimpleMarker" enabled="1" pass="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="color" value="250,200,120,255" type="QString" />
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
                  <Option name="expression" value="2.4 * 1 * scale_linear(coalesce(@map_scale, 0), 40000, 160000, 1, 0.6)" type="QString" />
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
      <text-style fieldName="regexp_replace(&quot;unit_id&quot;, '^static-0*', '')" isExpression="1" fontSize="8" fontWeight="75" textColor="213,94,0,255">
        <text-buffer bufferDraw="1" bufferSize="0.7" bufferSizeUnits="MM" bufferColor="255,255,255,255" />
      </text-style>
      <placement placement="0" placementFlags="2" dist="1.5" distUnits="MM" priority="5" centroidInside="1" />
      <rendering drawLabels="1" scaleVisibility="1" scaleMin="0" scaleMax="30000" />
    </settings>
  </labeling>
  <previewExpression>"unit_id"</previewExpression>
</qgis>
