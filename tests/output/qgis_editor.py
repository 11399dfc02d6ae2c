"""Edit a plan's poles in headless QGIS, as a planner would. Run it with the Python that has QGIS.

Each line of input is a JSON list of a function's name and its arguments, and is answered when it is done.
"""

import json
import sys

from qgis import core
from qgis.PyQt.QtCore import QVariant


def look(folder):
    """Open the project, read every layer, and start an edit that is then given up."""
    assert core.QgsProject.instance().read(f"{folder}/plan.qgs")
    for layer in core.QgsProject.instance().mapLayers().values():
        assert list(layer.getFeatures()) and layer.extent() and layer.startEditing()
        assert layer.deleteFeature(1) and layer.rollBack()


def edit(source, dragged_to, added_at):
    """Drag the first pole, delete the second, add one with no attributes, and add a column."""
    layer = core.QgsProject.instance().addMapLayer(core.QgsVectorLayer(source))
    poles = {pole["unit_id"]: pole.id() for pole in layer.getFeatures()}
    with core.edit(layer):
        assert layer.moveVertex(*dragged_to, poles["static-001"], 0)
        assert layer.deleteFeature(poles["static-002"])
        point = core.QgsGeometry.fromPointXY(core.QgsPointXY(*added_at))
        assert layer.addFeature(core.QgsVectorLayerUtils.createFeature(layer, point))
        assert layer.addAttribute(core.QgsField("minute", QVariant.String))
        assert layer.changeAttributeValue(poles["static-001"], layer.fields().indexOf("minute"), "012")


def close():
    core.QgsProject.instance().clear()


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        {"look": look, "edit": edit, "close": close}[name](*arguments)
        print("done", flush=True)
    application.exitQgis()
