"""Open a saved plan in headless QGIS and print what it sees, as JSON. Run it with the Python that has QGIS.

Usage: qgis_probe.py FOLDER CRS X Y. Pictures are 1,000 m wide at a metre a pixel, around X, Y in CRS.
"""

import json
import sys
from pathlib import Path

from qgis import core, gui
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from qgis.PyQt.QtGui import QColor

MOMENT = QDateTime.fromString("2024-05-14T08:07:00Z", Qt.ISODate)  # the Temporal Controller counts in UTC


def draw(layer, path, frame=None):
    """Save a picture of the layer, and return the errors in drawing it."""
    x, y = map(float, sys.argv[3:5])
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem(sys.argv[2]))
    settings.setOutputSize(QSize(1000, 1000))
    settings.setExtent(core.QgsRectangle(x - 500, y - 500, x + 500, y + 500))
    settings.setBackgroundColor(QColor("white"))
    if frame:
        settings.setIsTemporal(True)
        settings.setTemporalRange(frame)
    context = core.QgsExpressionContext()
    context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(path))
    return [error.message for error in job.errors()]


def frame_of(seconds):
    return core.QgsDateTimeRange(MOMENT, MOMENT.addSecs(seconds), True, False)


def contexts(layer):
    """An expression context for each feature in turn."""
    context = core.QgsExpressionContext(core.QgsExpressionContextUtils.globalProjectLayerScopes(layer))
    for feature in layer.getFeatures():
        context.setFeature(feature)
        yield context


def values(layer, expression):
    return [core.QgsExpression(expression).evaluate(context) for context in contexts(layer)]


def describe(layer):
    box, renderer = layer.extent(), layer.renderer()
    rules = renderer.rootRule().descendants() if renderer and renderer.type() == "RuleRenderer" else []
    few = rules if layer.featureCount() < 20 else []
    return {
        "valid": layer.isValid(),
        "crs": layer.crs().authid(),
        "features": layer.featureCount(),
        "bounds": [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()],
        "legend": [rule.label() for rule in rules],
        "drawn": {rule.label(): sum(map(bool, values(layer, rule.filterExpression()))) for rule in few},
        "labels": values(layer, layer.labeling().settings().fieldName) if layer.labeling() else [],
        "abstract": layer.metadata().abstract(),
        "types": {field.name(): field.typeName() for field in layer.fields()},
        "styles": layer.listStylesInDatabase()[0],
        "temporal": layer.temporalProperties().isActive(),
    }


def units_in(layer, frame):
    context = core.QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    where = layer.temporalProperties().createFilterString(context, frame)
    return sorted(feature["unit_id"] for feature in layer.getFeatures(where))


def probe(folder):
    package = core.QgsVectorLayer(str(folder / "plan.gpkg"))
    names = [entry.split("!!::!!")[1] for entry in package.dataProvider().subLayers()]
    layers = {name: core.QgsVectorLayer(f"{folder / 'plan.gpkg'}|layername={name}") for name in names}
    layers |= {path.name: core.QgsVectorLayer(str(path)) for path in folder.glob("*.geojson")}
    seen = {"layers": {name: describe(layer) for name, layer in layers.items()}, "errors": []}
    for name in ["static", "static.geojson", "roads", "reach", "buildings", "trenches"]:
        seen["errors"] += draw(layers[name], folder / f"{name}.png")
    for seconds in [60, 3600]:
        seen["errors"] += draw(layers["positions"], folder / f"frame-{seconds}.png", frame_of(seconds))
    # QgsVectorLayer() applies the default style and then resets its temporal part, so the pictures above
    # show what the style's rules do alone.
    layers["positions"].loadDefaultStyle()
    seen["units_in_frame"] = units_in(layers["positions"], frame_of(60))

    project = core.QgsProject.instance()
    panel = gui.QgsTemporalControllerWidget()
    project.read(str(folder / "plan.qgs"))
    controller = panel.temporalController()
    hours = controller.temporalExtents()
    seen["project"] = {
        "title": project.title(),
        "crs": project.crs().authid(),
        "layers": {node.name(): describe(node.layer()) for node in project.layerTreeRoot().findLayers()},
        "hours": [moment.toString("HH:mm") for moment in (hours.begin(), hours.end())],
        "step": controller.frameDuration().seconds(),
        "animated": controller.navigationMode() == controller.Animated,
    }
    return seen


if __name__ == "__main__":
    application = core.QgsApplication([], True)
    application.initQgis()
    print(json.dumps(probe(Path(sys.argv[1]))))
    application.exitQgis()
