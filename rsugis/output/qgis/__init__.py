"""The QGIS project and the styles of its layers."""
