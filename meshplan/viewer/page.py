"""A plotter's scene as a vtk.js page.

PyVista's own export starts a trame server, which downloads WebAssembly from an outside host. The
serialiser behind it needs no server.
"""

import io
import json
import zipfile
from typing import Any


def offline_page(plotter: Any) -> str:
    from trame_vtk.modules.vtk import serializers
    from trame_vtk.tools.vtksz2html import write_html

    plotter.render()
    serializers.initialize_serializers()
    context = serializers.SynchronizationContext()
    context.set_ignore_last_dependencies(True)
    scene = serializers.serialize(None, plotter.render_window, "1", context, 1)
    scene["extra"] = {
        "vtkRefId": serializers.reference_id(plotter.render_window),
        "centerOfRotation": plotter.camera.focal_point,
        "camera": serializers.reference_id(plotter.renderer.GetActiveCamera()),
    }
    arrays = {
        entry["hash"]: entry | {"content": context.get_cached_data_array(entry["hash"], False)}
        for entry in serializers.extract_array_hash(scene)
    }
    packed, page = io.BytesIO(), io.StringIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("index.json", json.dumps({"hashes": arrays, "scene": scene}))
    write_html(packed.getvalue(), page)
    # The page would fetch its icons from the web.
    return page.getvalue().replace("https://kitware.github.io/vtk-js/icon/", "data:,")
